# REML variance components of the simulated samples of test_components.py, which quotes the output.
# Usage: Rscript lme4_reference.R SAMPLE.csv, with the file of `two_way(30, 25, 3, gaps=...).to_csv`.
offers <- read.csv(commandArgs(trailingOnly = TRUE)[1])
fit <- lme4::lmer(
  log(price / base_price) ~ 1 + (1 | outlet) + (1 | item) + (1 | outlet:item), offers,
  control = lme4::lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
)
parts <- as.data.frame(lme4::VarCorr(fit))
print(setNames(parts$vcov, parts$grp)[c("outlet", "item", "outlet:item", "Residual")], digits = 7)
