# A publication by R survey, with all questions at once in svyby: Rscript publication.R WORKLOAD
# R has no imputation or split to do, so a missing answer simply takes the first category.
suppressMessages(library(survey))
folder <- commandArgs(TRUE)[1]
sample <- read.csv(file.path(folder, "sample.csv"), na.strings = "", stringsAsFactors = TRUE)
data <- sample[sample$status == "respondent", ]
questions <- grep("^q[0-9]+$", names(data), value = TRUE)
for (name in questions) data[[name]][is.na(data[[name]])] <- levels(data[[name]])[1]
design <- svydesign(id = ~household, strata = ~region, weights = ~d, data = data)
model <- ~ region + interaction(sex, age) + education + birth
design <- calibrate(design, model, colSums(model.matrix(model, sample) * sample$d), calfun = "raking")
background <- c("region", "sex", "age", "education", "birth", "family", "income", "work")
tables <- lapply(background, function(by) svyby(reformulate(questions), reformulate(by), design, svymean))
whole <- svymean(reformulate(questions), design)
