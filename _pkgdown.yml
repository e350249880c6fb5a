destination: docs/site
template:
  bootstrap: 5

reference:
  - title: Estimators
    contents: [unalce, poet, unalce_path, summary.unalce_path, estimate_rank, pooled_cov, unalce_input, unalce_control]
  - title: Working with a fit
    contents:
      - factor_fit
      - summary.factor_fit
      - cov_total
      - include_covariates
      - fit_indices
      - residual_pairs
      - factor_scores
      - surrogate_variables
      - fill_missing
      - logLik.factor_fit
      - confint.factor_fit
      - rotate_factors
      - plot.factor_fit
      - tidy.factor_fit
  - title: Portfolios
    contents: [risk_model, min_variance, portfolio_risk, backtest, summary.backtest]
  - title: The paper's study
    contents: [paper_setting, factor_losses, covariance_losses, simulation_study]
  - title: Data
    contents: [us_stocks]

articles:
  - title: Worked examples
    navbar: Worked examples
    contents: [unalce, macro-panel, portfolios, gene-expression, uk-stocks, simulation-study]
  - title: Manual
    navbar: Manual
    contents: [default, accuracy, performance, troubleshooting, migrating]
