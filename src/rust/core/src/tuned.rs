//! The constants that were chosen by their results, grouped by the rule that they belong to.
//!
//! Every other constant of the core stands beside its use, and is marked *derived* (it follows
//! from a formula), *conventional* (the field's usual value) or *numerical* (it bounds time,
//! memory or rounding error). `make sensitivity` turns each rule off, and "earns" names a model or
//! a real data set of that benchmark that is then worse.

/// A constant that a build with the feature `sensitivity` replaces by the number in the
/// environment variable `UNALCE_TUNED_<name>`. Read it outside inner loops.
#[derive(Clone, Copy)]
pub struct Tuned {
    name: &'static str,
    value: f64,
}

impl Tuned {
    pub const fn new(name: &'static str, value: f64) -> Self {
        Self { name, value }
    }

    #[inline(always)]
    pub fn get(self) -> f64 {
        if !cfg!(feature = "sensitivity") {
            return self.value;
        }
        let given = std::env::var(format!("UNALCE_TUNED_{}", self.name));
        given.map_or(self.value, |text| text.parse().expect("the value is a number"))
    }
}

macro_rules! tuned {
    ($($(#[$about:meta])* mod $rule:ident { $($(#[$doc:meta])* $name:ident = $value:expr;)* })*) => {
        $($(#[$about])* pub mod $rule {
            $($(#[$doc])* pub const $name: super::Tuned = super::Tuned::new(stringify!($name), $value);)*
        })*
    };
}

tuned! {
    /// Which eigenvalues are above the noise.
    mod rank {
        /// An eigenvalue is above the noise at this multiple of its edge. The largest eigenvalue of
        /// pure noise passes the edge by a few per cent. Earns on `ar_chain` and `conditions`.
        MARGIN = 1.15;
        /// The margin rises by this times the squared autocorrelation of the residuals, or times
        /// that which would cost as many rows as their unequal weights do. Earns on `ar_0.9`.
        DEPENDENCE_MARGIN = 0.25;
        /// The level rises by this share of the edge's distance from that of white noise, as the
        /// edge is then less certain. Earns on `gasoline` and `ar_0.9`.
        SPREAD_MARGIN = 0.08;
        /// An eigenvalue that passes overrules earlier failures if there are this many rows for
        /// each factor. With fewer, a gap is more often chance, and must be wider in proportion.
        /// Earns on `gasoline` and `few_rows`.
        ROWS_TO_OVERRULE = 6.0;
    }

    /// The thresholds for a known rank.
    mod thresholds {
        /// `psi` is this many times the first eigenvalue left out, if the eigengap allows. The
        /// rank then holds while `S` settles. Earns on the designs' communalities.
        PSI_CLEARANCE = 1.1;
        /// `rho` is at least this many times a typical entry of `psi U U'`. That is what shrinking
        /// takes out of `L`; were it above `rho`, `S` would swallow the factors. Earns on `sonar`.
        SHRINKAGE_CLEARANCE = 3.5;
        /// A variable belongs to a short factor above this leverage, as one of under five items
        /// does. Earns on `sonar` and `fred_md`.
        SHORT_LEVERAGE = 0.2;
        /// `rho` is at least this many times the most that shrinking takes from two of those.
        /// Earns on `gasoline` and the designs' communalities.
        SHORT_CLEARANCE = 1.3;
        /// `S` is sparse up to this many entries for each variable. No threshold that the package
        /// chooses leaves it more, and components that would are factors. Earns on `programmes`.
        MOST_ENTRIES = 40.0;
        /// `rho` rises until making `S` positive definite keeps this share of its covariances.
        /// Earns on `golub`.
        KEPT_SHARE = 0.85;
    }

    /// The grid of the MC criterion, in multiples of the default thresholds. MC falls with the rank
    /// whatever the data, so `psi` starts at the default and must stay near it.
    mod mc {
        /// `psi` reaches up to this multiple. `rho` reaches down by it, and up by its square.
        /// The paper's method needs some grid. This one predicts no better than the default's point.
        REACH = 2.0;
    }

    /// POET's own choice of its constant.
    mod poet {
        /// `S` is safe to invert if it stays positive definite without this share of its diagonal.
        /// Earns on `golub` and `bladder`.
        SAFE_SHARE = 0.4;
    }

    /// Whether an eigenvalue above the noise is a factor or a group of variables.
    mod groups {
        /// Pairs are judged as if there were at most this many rows. With more, every leak through
        /// the components is significant, and the rank would never settle. Earns on `cell_types`.
        MOST_ROWS = 400.0;
        /// Variables whose communality is below this share of the mean one have no factor yet, so
        /// what they share is one. Earns on `short_scale`.
        SHARED = 0.6;
        /// A pair costs its squared statistic if it is left as noise, and this as an entry of `S`.
        /// Earns on `banded` and `lattice`.
        ENTRY_COST = 3.0;
        /// A loading costs this: enough for noise in a band of 20 of 100 variables to go to `S`.
        /// Earns on every model with groups.
        LOADING_COST = 6.5;
        /// Soft thresholding spoils a strong correlation most, so a group that makes most of its
        /// members' variance is better kept as a factor. Earns on `fred_md`.
        STRENGTH_COST = 200.0;
        /// Below this many variables factors get cheaper, so that a group of items in a
        /// questionnaire stays one. Earns on `items_9`.
        MANY_VARIABLES = 100.0;
        /// Factors and groups are told apart only where one eigenvalue is this many times the
        /// next. Eigenvectors that are closer mix, and are neither. Earns on `nir_soil`.
        EIGENGAP = 1.6;
        /// `S` could hold what is left if the significant pairs carry this share of the components
        /// that are left out. Those of groups and lattices carry over 0.4. Earns on `cell_types`.
        CARRIED_SHARE = 0.35;
        /// The odds of their share of the squared correlations must be this many times those among
        /// normal variables. Components that load on all variables give about one, and groups
        /// three. Earns on `tecator` and `nir_soil`.
        PEAK_ODDS = 1.5;
    }

    /// The test of the residual correlations.
    mod pairs {
        /// Rows are divided by the size of their residuals, which gains power under heavy tails,
        /// but by no less than this share of the median size. Earns on `holidays`.
        LEAST_ROW_SIZE = 0.6;
    }

    /// The least residual variance that anything is divided by.
    mod floor {
        /// It is this share of the typical one, for a variable that is whitened and for a
        /// combination of variables in a repaired `S`. Earns on `ecb_yields` and `golub`.
        LEAST_SHARE = 0.05;
    }

    /// The covariance for new rows.
    mod predictive {
        /// The ranks that are averaged run up to this multiple of the fit's. Earns on most real sets.
        HIGHEST_RANK = 8.0;
        /// Residual correlations are soft-thresholded at this times `sqrt(log(p) / n)`. Earns on
        /// `fred_md`.
        THRESHOLD = 1.15;
        /// Uniquenesses are shrunk towards their mean as if that came from this many rows. Earns
        /// on `gasoline`.
        PRIOR_ROWS = 20.0;
        /// They are shrunk towards at most this multiple of themselves, so that a precise variable
        /// stays so. Earns on `usd_yields`.
        PRIOR_REACH = 5.0;
    }

    /// Variables that others nearly replicate.
    mod hedges {
        /// A variable is looked at if the model leaves it less than this share of its variance.
        /// Earns on the hedges of the random sets of assets.
        SUSPECT_SHARE = 0.2;
        /// Its regression on the others takes over if the model gives the error this many times
        /// the variance that it has. Earns on `multi_asset`.
        BLUR = 1.6;
    }

    /// The forecast of the covariance of returns.
    mod risk {
        /// An asset counts in full for the allowance from this share of the quietest stocks'
        /// volatility. Earns on the sets with bonds.
        STOCK_SHARE = 0.7;
        /// The allowance fades as the mean correlation with the market falls below this. Earns on
        /// `no_market`.
        MARKET_CORRELATION = 0.25;
        /// While trading is halted, an asset counts as being as volatile as the typical one, but
        /// with at most this many times its own variance. Earns on `halted`.
        HALT_RISK = 2.0;
        /// A forecast variance has this share of its column's overall variance. Earns on `sp500_2015`.
        ANCHOR = 0.2;
        /// The minimum-variance portfolio of `p` assets from `n` rows has a variance of one plus
        /// this times `sqrt(p / n)` times its forecast, on stocks and coins with `p / n` from 0.04
        /// to 3. Earns on the bias statistic of every market.
        OPTIMISM = 2.0;
    }

    /// Down-weighting extreme rows and cells.
    mod robust {
        /// A row keeps its full weight up to this many times the squared size of the median row.
        /// In a risk model, a row of this many times the mean squared size has half its weight.
        /// Earns on wild `rows` and `sp500_2015`.
        ROW_LIMIT = 5.0;
        /// A cell keeps its value up to this many standard deviations from the median, and counts
        /// as the median from twice as many: Raymaekers and Rousseeuw's wrapping, with straight flanks.
        /// A risk model winsorises standardised returns here too, and calls a raw one huge at this
        /// many times the largest that no wrong price could explain. Earns on wild `cells`.
        CELL_LIMIT = 3.5;
    }

    /// EM, and the regression of a column with missing values on the factors.
    mod missing {
        /// A factor that the fills hide must gain as much likelihood as an eigenvalue of this many
        /// times the noise. Short chains of correlated residuals gain less. Earns on `chained`.
        HIDDEN_EIGENVALUE = 3.0;
        /// The prior on a column's residual variance is worth this many rows. Earns on `3 rows`.
        VARIANCE_PRIOR_ROWS = 4.0;
    }
}
