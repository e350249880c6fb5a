//! The constants that were chosen by their results, grouped by the rule that they belong to.
//!
//! Every other constant of the core stands beside its use, and is marked *derived* (it follows
//! from a formula), *conventional* (the field's usual value) or *numerical* (it bounds time,
//! memory or rounding error). `make sensitivity` moves each constant here by a quarter either way.

/// A constant that a build with the feature `sensitivity` multiplies by the number in the
/// environment variable `UNALCE_TUNED_<name>`. Read it outside inner loops.
#[derive(Clone, Copy)]
pub struct Tuned {
    name: &'static str,
    value: f64,
}

impl Tuned {
    #[inline(always)]
    pub fn get(self) -> f64 {
        if !cfg!(feature = "sensitivity") {
            return self.value;
        }
        let factor = std::env::var(format!("UNALCE_TUNED_{}", self.name));
        self.value * factor.map_or(1.0, |text| text.parse().expect("the factor is a number"))
    }
}

macro_rules! tuned {
    ($($(#[$about:meta])* mod $rule:ident { $($(#[$doc:meta])* $name:ident = $value:expr;)* })*) => {
        $($(#[$about])* pub mod $rule {
            $($(#[$doc])* pub const $name: super::Tuned = super::Tuned { name: stringify!($name), value: $value };)*
        })*
    };
}

tuned! {
    /// Which eigenvalues are above the noise.
    mod rank {
        /// An eigenvalue is above the noise at this multiple of its edge. The largest eigenvalue of
        /// pure noise passes the edge by a few per cent.
        MARGIN = 1.15;
        /// The margin rises by this times the squared autocorrelation of the residuals, or times
        /// that which would cost as many rows as their unequal weights do.
        DEPENDENCE_MARGIN = 0.25;
        /// The level rises by this share of the edge's distance from that of white noise, as the
        /// edge is then less certain.
        SPREAD_MARGIN = 0.08;
        /// An eigenvalue that passes overrules earlier failures if there are this many rows for
        /// each factor. With fewer, a gap is more often chance, and must be wider in proportion.
        ROWS_TO_OVERRULE = 6.0;
    }

    /// The thresholds for a known rank.
    mod thresholds {
        /// `psi` is this many times the first eigenvalue left out, if the eigengap allows. The
        /// rank then holds while `S` settles.
        PSI_CLEARANCE = 1.1;
        /// `rho` is at least this many times a typical entry of `psi U U'`. That is what
        /// shrinking takes out of `L`; were it above `rho`, `S` would swallow the factors.
        SHRINKAGE_CLEARANCE = 3.5;
        /// A variable belongs to a short factor above this leverage, as one of under five items does.
        SHORT_LEVERAGE = 0.2;
        /// `rho` is at least this many times the most that shrinking takes from two of those.
        SHORT_CLEARANCE = 1.3;
        /// A threshold that the package chooses leaves `S` at most this many entries for each variable.
        MOST_ENTRIES = 40.0;
        /// `rho` rises until making `S` positive definite keeps this share of its covariances.
        KEPT_SHARE = 0.85;
    }

    /// The grid of the MC criterion, in multiples of the default thresholds. MC falls with the rank
    /// whatever the data, so `psi` starts at the default and must stay near it.
    mod mc {
        /// `psi` reaches up to this multiple. `rho` reaches down by it, and up by its square.
        REACH = 2.0;
    }

    /// POET's own choice of its constant.
    mod poet {
        /// `S` is safe to invert if it stays positive definite without this share of its diagonal.
        SAFE_SHARE = 0.4;
    }

    /// Whether an eigenvalue above the noise is a factor or a group of variables.
    mod groups {
        /// Pairs are judged as if there were at most this many rows. With more, every leak through
        /// the components is significant, and the rank would never settle.
        MOST_ROWS = 400.0;
        /// Variables whose communality is below this share of the mean one have no factor yet, so
        /// what they share is one.
        SHARED = 0.6;
        /// A pair costs its squared statistic if it is left as noise, and this as an entry of `S`.
        ENTRY_COST = 3.0;
        /// A loading costs this: enough for noise in a band of 20 of 100 variables to go to `S`.
        LOADING_COST = 6.5;
        /// Soft thresholding spoils a strong correlation most, so a group that makes most of its
        /// members' variance is better kept as a factor, as those of macroeconomic panels are.
        STRENGTH_COST = 200.0;
        /// Below this many variables factors get cheaper, so that a group of items in a
        /// questionnaire stays one.
        MANY_VARIABLES = 100.0;
        /// Factors and groups are told apart only where one eigenvalue is this many times the
        /// next. Eigenvectors that are closer mix, and are neither.
        EIGENGAP = 1.6;
        /// `S` could hold what is left if the significant pairs carry this share of the components
        /// that are left out. For a weak factor that is spread thinly they carry under 0.05.
        CARRIED_SHARE = 0.25;
        /// The odds of their share of the squared correlations must be this many times those among
        /// normal variables. Components that load on all variables give about one, and groups three.
        PEAK_ODDS = 1.5;
    }

    /// The test of the residual correlations.
    mod pairs {
        /// Rows are divided by the size of their residuals, which gains power under heavy tails,
        /// but by no less than this share of the median size: a holiday has next to no residuals.
        LEAST_ROW_SIZE = 0.6;
        /// The products of two residuals may vary more than Gaussian ones by this many standard
        /// errors before the pair loses degrees of freedom. With none, the level is too low.
        KURTOSIS_ALLOWANCE = 0.5;
    }

    /// The least sizes that anything is divided by.
    mod floors {
        /// A uniqueness counts as at least this share of the median one, or its variable would be a
        /// factor once whitened. So spectra, whose noise is a millionth of their variance, stay sharp.
        MEDIAN_SHARE = 0.05;
        /// In sparse data the median row is next to nothing, so it counts as at least this size.
        LEAST_TYPICAL_SIZE = 0.1;
        /// A repair leaves the correlations of `S` no eigenvalue below this.
        LEAST_EIGENVALUE = 0.05;
    }

    /// The covariance for new rows.
    mod predictive {
        /// The ranks that are averaged run up to this multiple of the fit's, unless the estimated
        /// prediction error asks for more.
        HIGHEST_RANK = 8.0;
        /// By that estimate, the highest loses at most this much log-density for each variable
        /// against the best rank,
        HIGHEST_LOSS = 0.02;
        /// and the lowest this much. An average of covariances is as blurred as its worst member.
        LOWEST_LOSS = 0.3;
        /// The refit has half of the weight where what it leaves out costs this many times its
        /// sampling error.
        HALVING_MISFIT = 1.2;
        /// Residual correlations are soft-thresholded at this times `sqrt(log(p) / n)`.
        THRESHOLD = 1.15;
        /// Uniquenesses are shrunk towards their mean as if that came from this many rows,
        PRIOR_ROWS = 20.0;
        /// but towards at most this multiple of themselves, so that a precise variable stays so.
        PRIOR_REACH = 5.0;
    }

    /// Variables that others nearly replicate.
    mod hedges {
        /// A variable is looked at if the model leaves it less than this share of its variance.
        SUSPECT_SHARE = 0.2;
        /// Its regression on the others takes over if the model gives the error this many times
        /// the variance that it has.
        BLUR = 1.6;
    }

    /// The forecast of the covariance of returns.
    mod risk {
        /// An asset is cash-like below this share of the mean standard deviation. Bill funds have
        /// under 0.02 of that of stocks, and long bonds over 0.2, from where they count in full for the allowance.
        CASH_SHARE = 0.1;
        /// The allowance adds at most this share to an asset's variance.
        MOST_ALLOWANCE = 0.5;
        /// While trading is halted, an asset counts as being as volatile as the typical one, but
        /// with at most this many times its own variance. A calm past says little after a halt.
        HALT_RISK = 2.0;
        /// A forecast variance has this share of its column's overall variance.
        ANCHOR = 0.2;
        /// A row's weight halves when its mean square is this many times the average.
        HALVING_SIZE = 3.0;
        /// The minimum-variance portfolio of `p` assets from `n` rows has a variance of one plus
        /// this times `sqrt(p / n)` times its forecast, on stocks and coins with `p / n` from 0.04 to 3.
        OPTIMISM = 2.0;
    }

    /// Down-weighting extreme rows and cells.
    mod robust {
        /// A row keeps its full weight up to this many times the squared size of the median row.
        ROW_LIMIT = 5.0;
        /// A cell keeps its value up to this many standard deviations from the median, and counts
        /// as the median from twice as many: Raymaekers and Rousseeuw's wrapping, with straight flanks.
        /// A risk model winsorises standardised returns here too, and raw ones at this many times the
        /// largest that no wrong price could explain.
        CELL_LIMIT = 3.5;
    }

    /// EM, and the regression of a column with missing values on the factors.
    mod missing {
        /// A factor that the fills hide must gain as much likelihood as an eigenvalue of this many
        /// times the noise. Short chains of correlated residuals gain less.
        HIDDEN_EIGENVALUE = 3.0;
        /// The prior on a column's residual variance is worth this many rows.
        VARIANCE_PRIOR_ROWS = 4.0;
    }
}
