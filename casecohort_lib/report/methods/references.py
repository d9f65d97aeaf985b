"""The literature that a methods paragraph can cite, under the words that cite it."""

REFERENCES = {
    "Aalen and Johansen 1978": "Aalen OO, Johansen S (1978). An empirical transition matrix for "
    "non-homogeneous Markov chains based on censored observations. Scandinavian Journal of "
    "Statistics 5, 141–150.",
    "Andersen and Gill 1982": "Andersen PK, Gill RD (1982). Cox's regression model for counting "
    "processes: a large sample study. Annals of Statistics 10, 1100–1120.",
    "Barlow 1994": "Barlow WE (1994). Robust variance estimation for the case-cohort design. "
    "Biometrics 50, 1064–1072.",
    "Benichou and Gail 1990": "Benichou J, Gail MH (1990). Estimates of absolute cause-specific "
    "risk in cohort studies. Biometrics 46, 813–826.",
    "Benjamini and Hochberg 1995": "Benjamini Y, Hochberg Y (1995). Controlling the false "
    "discovery rate: a practical and powerful approach to multiple testing. Journal of the Royal "
    "Statistical Society, Series B 57, 289–300.",
    "Borgan et al. 2000": "Borgan Ø, Langholz B, Samuelsen SO, Goldstein L, Pogoda J (2000). "
    "Exposure stratified case-cohort designs. Lifetime Data Analysis 6, 39–58.",
    "Breslow 1974": "Breslow N (1974). Covariance analysis of censored survival data. Biometrics "
    "30, 89–99.",
    "Breslow and Day 1980": "Breslow NE, Day NE (1980). Statistical Methods in Cancer Research, "
    "Volume I: The Analysis of Case-Control Studies. Lyon: International Agency for Research on "
    "Cancer.",
    "Breslow and Lumley 2013": "Breslow NE, Lumley T (2013). Semiparametric models and two-phase "
    "samples: applications to Cox regression. In From Probability to Statistics and Back: "
    "High-Dimensional Models and Processes, 65–78.",
    "Breslow et al. 2009": "Breslow NE, Lumley T, Ballantyne CM, Chambless LE, Kulich M (2009). "
    "Improved Horvitz–Thompson estimation of model parameters from two-phase stratified samples: "
    "applications in epidemiology. Statistics in Biosciences 1, 32–49.",
    "Cox 1972": "Cox DR (1972). Regression models and life-tables. Journal of the Royal "
    "Statistical Society, Series B 34, 187–220.",
    "Deville and Särndal 1992": "Deville JC, Särndal CE (1992). Calibration estimators in survey "
    "sampling. Journal of the American Statistical Association 87, 376–382.",
    "Efron 1977": "Efron B (1977). The efficiency of Cox's likelihood function for censored data. "
    "Journal of the American Statistical Association 72, 557–565.",
    "Etievant and Gail 2024": "Etievant L, Gail MH (2024). Cox model inference for relative hazard "
    "and pure risk from stratified weight-calibrated case-cohort data. Lifetime Data Analysis 30, "
    "572–599.",
    "Harrell et al. 1982": "Harrell FE, Califf RM, Pryor DB, Lee KL, Rosati RA (1982). Evaluating "
    "the yield of medical tests. JAMA 247, 2543–2546.",
    "Higgins and Thompson 2002": "Higgins JPT, Thompson SG (2002). Quantifying heterogeneity in a "
    "meta-analysis. Statistics in Medicine 21, 1539–1558.",
    "Kaplan and Meier 1958": "Kaplan EL, Meier P (1958). Nonparametric estimation from incomplete "
    "observations. Journal of the American Statistical Association 53, 457–481.",
    "Knapp and Hartung 2003": "Knapp G, Hartung J (2003). Improved tests for a random effects "
    "meta-regression with a single covariate. Statistics in Medicine 22, 2693–2710.",
    "Li et al. 1991": "Li KH, Raghunathan TE, Rubin DB (1991). Large-sample significance levels "
    "from multiply imputed data using moment-based statistics and an F reference distribution. "
    "Journal of the American Statistical Association 86, 1065–1073.",
    "Lin and Ying 1993": "Lin DY, Ying Z (1993). Cox regression with incomplete covariate "
    "measurements. Journal of the American Statistical Association 88, 1341–1349.",
    "Mark and Katki 2006": "Mark SD, Katki HA (2006). Specifying and implementing nonparametric "
    "and semiparametric survival estimators in two-stage (nested) cohort studies with missing case "
    "data. Journal of the American Statistical Association 101, 460–471.",
    "Prentice 1986": "Prentice RL (1986). A case-cohort design for epidemiologic cohort studies "
    "and disease prevention trials. Biometrika 73, 1–11.",
    "Prentice et al. 1978": "Prentice RL, Kalbfleisch JD, Peterson AV, Flournoy N, Farewell VT, "
    "Breslow NE (1978). The analysis of failure times in the presence of competing risks. "
    "Biometrics 34, 541–554.",
    "Rubin 1987": "Rubin DB (1987). Multiple Imputation for Nonresponse in Surveys. New York: "
    "Wiley.",
    "Samuelsen 1997": "Samuelsen SO (1997). A pseudolikelihood approach to analysis of nested "
    "case-control studies. Biometrika 84, 379–394.",
    "Self and Prentice 1988": "Self SG, Prentice RL (1988). Asymptotic distribution theory and "
    "efficiency results for case-cohort studies. Annals of Statistics 16, 64–81.",
    "Shin et al. 2020": "Shin YE, Pfeiffer RM, Graubard BI, Gail MH (2020). Weight calibration to "
    "improve the efficiency of pure risk estimates from case-control samples nested in a cohort. "
    "Biometrics 76, 1087–1097.",
    "Viechtbauer 2005": "Viechtbauer W (2005). Bias and efficiency of meta-analytic variance "
    "estimators in the random-effects model. Journal of Educational and Behavioral Statistics 30, "
    "261–293.",
}
