"""The publications that the report cites."""

REFERENCES = {
    "Beaumont and Bissonnette": "Beaumont, J.-F. and Bissonnette, J. (2011). Variance estimation under composite "
    "imputation: the methodology behind SEVANI. Survey Methodology 37.",
    "Bell and McCaffrey": "Bell, R. M. and McCaffrey, D. F. (2002). Bias reduction in standard errors for linear "
    "regression with multi-stage samples. Survey Methodology 28, 169–181.",
    "Chen and Shao": "Chen, Y. and Shao, J. Inference with complex survey data imputed by hot deck when nonrespondents "
    "are nonidentifiable.",
    "Da Silva and Zhang": "Da Silva, D. N. and Zhang, L.-C. (2019). A calibrated imputation method for secondary data "
    "analysis of survey data. Scandinavian Journal of Statistics.",
    "Deville and Särndal": "Deville, J.-C. and Särndal, C.-E. (1992). Calibration estimators in survey sampling. "
    "Journal of the American Statistical Association 87, 376–382.",
    "Kim and Rao": "Kim, J. K. and Rao, J. N. K. (2009). A unified approach to linearization variance estimation from "
    "survey data after imputation for item nonresponse. Biometrika 96, 917–932.",
    "Korn and Graubard": "Korn, E. L. and Graubard, B. I. (1998). Confidence intervals for proportions with small "
    "expected number of positive counts estimated from survey data. Survey Methodology 24, 193–201.",
    "Lundström and Särndal": "Lundström, S. and Särndal, C.-E. (2001). Estimation in the Presence of Nonresponse and "
    "Frame Imperfections. Statistics Sweden.",
    "Rao and Shao": "Rao, J. N. K. and Shao, J. (1992). Jackknife variance estimation with survey data under hot deck "
    "imputation. Biometrika 79, 811–822.",
    "Rubin 1987": "Rubin, D. B. (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.",
    "Särndal and Lundström": "Särndal, C.-E. and Lundström, S. (2010). Design for estimation: identifying auxiliary "
    "vectors to reduce nonresponse bias. Survey Methodology 36, 131–144.",
    "Schouten, Cobben and Bethlehem": "Schouten, B., Cobben, F. and Bethlehem, J. (2009). Indicators for the "
    "representativeness of survey response. Survey Methodology 35, 101–113.",
    "Shao and Sitter": "Shao, J. and Sitter, R. R. (1996). Bootstrap for imputed survey data. Journal of the American "
    "Statistical Association 91, 1278–1288.",
    "Woodruff": "Woodruff, R. S. (1952). Confidence intervals for medians and other position measures. Journal of the "
    "American Statistical Association 47, 635–646.",
}


def manual(where: str) -> str:
    return f"(Lundström and Särndal 2001, {where})"


def references(text: str) -> list[str]:
    """Those that `text` cites."""
    return [reference for citation, reference in REFERENCES.items() if citation in text]
