# What svyglm makes of one formula. `data` holds the formula's columns, with stratum, weight and
# part. `set` names the columns that everyone is given a value of. A step that R refuses is left out.
function(data, formula, family, set) {
  suppressMessages({library(survey); library(splines)})
  # We compare each level of an ordered factor with the first, as the docs say.
  before <- options(contrasts = c("contr.treatment", "contr.treatment"), warn = -1)
  on.exit(options(before))
  attempt <- function(work) tryCatch(work, error = function(error) NULL)
  design <- svydesign(ids = ~1, strata = ~stratum, weights = ~weight, data = data)
  family <- switch(family, gaussian = gaussian(), binomial = quasibinomial(), poisson = quasipoisson())
  # A prediction has the altered rows and then the sample, so that factor() meets every level.
  # Summaries look at the sample alone, so that they are what they were in the fit.
  summaries <- mget(c("mean", "median", "sd", "var", "min", "max", "sum", "quantile"), inherits = TRUE)
  summaries <- lapply(summaries, function(own) function(x, ...) own(tail(x, nrow(data)), ...))
  formula <- as.formula(formula, list2env(summaries, parent = globalenv()))
  fit <- function(...) {
    do.call(svyglm, list(formula, design, family = family, ...))
  }
  model <- attempt(fit())
  if (is.null(model)) return(list(refused = TRUE))
  # glm stops when the deviance settles, so start it again until the coefficients do. A smaller
  # epsilon would not do: it then fails to see that columns are collinear.
  for (pass in seq_len(if (family$family == "gaussian") 0 else 30)) {
    start <- ifelse(is.na(model$coefficients), 0, model$coefficients)
    if (is.null(again <- attempt(fit(start = start)))) break
    model <- again
    if (all(abs(model$coefficients - start) <= 1e-8 * abs(start) + 1e-14, na.rm = TRUE)) break
  }

  used <- setdiff(seq_len(nrow(data)), model$na.action)
  weight <- data$weight[used]
  part <- factor(data$part[used], sort(unique(data$part)))
  found <- list(
    aliased = anyNA(model$coefficients),
    fitted = as.vector(tapply(weight * model$fitted.values, part, sum) / tapply(weight, part, sum))
  )
  altered <- data
  for (name in names(set)) altered[[name]][] <- set[[name]]
  predictions <- attempt(predict.glm(model, rbind(altered, data), type = "response")[used])
  if (!is.null(predictions) && !anyNA(predictions)) {
    found$predicted <- weighted.mean(predictions, weight)
  }
  labels <- attr(terms(model), "term.labels")
  term_of <- attr(model.matrix(model), "assign")[!is.na(model$coefficients)]
  for (k in seq_along(labels)) {
    # The test inverts this covariance, and loses its digits if that is nearly singular.
    condition <- attempt(rcond(cov2cor(vcov(model)[term_of == k, term_of == k, drop = FALSE])))
    test <- if (isTRUE(condition > 1e-10)) attempt(regTermTest(model, reformulate(labels[k])))
    if (!is.null(test)) found[[paste("term", labels[k])]] <- unname(c(test$Ftest, test$df, test$ddf))
  }
  found
}
