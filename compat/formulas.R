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
  fit <- function(...) {
    do.call(svyglm, list(as.formula(formula, globalenv()), design, family = family, ...))
  }
  model <- attempt(fit())
  if (is.null(model)) return(list(refused = TRUE))
  # Its errors use the weights of the last step but one, so start again from the answer. A smaller
  # epsilon would not do: glm then fails to see that columns are collinear.
  for (pass in seq_len(if (family$family == "gaussian") 0 else 2)) {
    again <- attempt(fit(start = ifelse(is.na(model$coefficients), 0, model$coefficients)))
    if (!is.null(again)) model <- again
  }

  used <- setdiff(seq_len(nrow(data)), model$na.action)
  weight <- data$weight[used]
  part <- factor(data$part[used], sort(unique(data$part)))
  found <- list(
    aliased = anyNA(model$coefficients),
    fitted = as.vector(tapply(weight * model$fitted.values, part, sum) / tapply(weight, part, sum))
  )
  for (name in names(set)) data[[name]][] <- set[[name]]
  # predict.glm, since survey's own method leaves an offset out.
  predictions <- attempt(predict.glm(model, data, type = "response")[used])
  if (!is.null(predictions) && !anyNA(predictions)) {
    found$predicted <- weighted.mean(predictions, weight)
  }
  for (label in attr(terms(model), "term.labels")) {
    test <- attempt(regTermTest(model, reformulate(label)))
    if (!is.null(test)) found[[paste("term", label)]] <- unname(c(test$Ftest, test$df, test$ddf))
  }
  found
}
