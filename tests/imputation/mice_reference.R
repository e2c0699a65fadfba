# Writes mice_reference.json: Rscript mice_reference.R
library(mice)
library(jsonlite)

scalar <- function(estimates, variances, n) {
  pooled <- pool.scalar(estimates, variances, n = n, k = 1)
  c(list(estimates = estimates, variances = variances, complete_df = n - 1),
    list(estimate = pooled$qbar, within = pooled$ubar, between = pooled$b, total = pooled$t,
         df = pooled$df, fmi = pooled$fmi))
}
spread <- c(1.2, 0.7, 1.9, 1.1, 1.5)
variances <- c(0.30, 0.25, 0.41, 0.28, 0.33)

set.seed(1)
data <- data.frame(x = rnorm(30))
data$y <- 1 + 0.5 * data$x + rnorm(30)
data$x[1:9] <- NA
imputed <- mice(data, m = 4, method = "norm", printFlag = FALSE)
pooled <- pool(with(imputed, lm(y ~ x)))
intervals <- summary(pooled, conf.int = TRUE)

write_json(
  list(
    version = as.character(packageVersion("mice")),
    scalars = list(scalar(spread, variances, 25), scalar(spread, variances, Inf),
                   scalar(rep(1, 5), variances, 25), scalar(rep(1, 5), variances, Inf)),
    completed = as.list(complete(imputed, "long")[c(".imp", "x", "y")]),
    regression = with(pooled$pooled, list(
      estimate = estimate, within = ubar, between = b, df = df, fmi = fmi, p_value = intervals$p.value,
      lower = intervals[["2.5 %"]], upper = intervals[["97.5 %"]]))
  ),
  "mice_reference.json", digits = NA, auto_unbox = TRUE
)
