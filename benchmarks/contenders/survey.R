# A workload by R survey: Rscript survey.R WORKLOAD OUT. Prints the seconds between reading and writing.
suppressMessages(library(survey))
folders <- commandArgs(TRUE)
sample <- read.csv(file.path(folders[1], "sample.csv"))
totals <- read.csv(file.path(folders[1], "totals.csv"))

started <- Sys.time()
responded <- sample$status == "respondent"
data <- sample[responded, ]
cell_of <- function(rows) paste(rows$municipality, rows$sex, rows$age)
cells <- totals[totals$municipality != "", ]
birth <- totals[totals$birth != "", ]
education <- totals[totals$education != "", ]
data$cell <- factor(cell_of(data), cell_of(cells))
data$birth <- factor(data$birth, birth$birth)
data$education <- factor(data$education, education$education)
design <- svydesign(id = ~1, strata = ~municipality, weights = ~d, fpc = ~stratum_size, data = data)
population <- c(cells$total, birth$total[-1], education$total[-1])
design <- calibrate(design, ~ 0 + cell + birth + education, population, sparse = TRUE)
whole <- svytotal(~income, design)
domains <- svyby(~income, ~municipality, design, svytotal)
cat(as.numeric(Sys.time() - started, units = "secs"), "\n")

estimates <- data.frame(estimate = c(coef(whole), coef(domains)), se = c(SE(whole), SE(domains)))
estimates$domain <- c("", paste0("municipality=", domains$municipality))
write.csv(estimates, file.path(folders[2], "estimates.csv"), row.names = FALSE)
weight <- replace(numeric(nrow(sample)), responded, weights(design))
write.csv(data.frame(design_weight = sample$d, weight), file.path(folders[2], "weights.csv"))
