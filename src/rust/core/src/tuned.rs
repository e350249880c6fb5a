//! The constants that were chosen by their results, grouped by the rule that they belong to.
//!
//! Every other constant of the core stands beside its use, and is marked *derived* (it follows
//! from a formula), *conventional* (the field's usual value) or *numerical* (it affects only speed,
//! memory or rounding). `make sensitivity` moves each constant here by a quarter either way.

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
    ($($(#[$doc:meta])* $name:ident = $value:expr;)*) => {
        $($(#[$doc])* pub const $name: super::Tuned = super::Tuned { name: stringify!($name), value: $value };)*
    };
}

/// Whether an eigenvalue above the noise is a factor or a group of variables.
pub mod groups {
    tuned! {
        /// A pair costs its squared statistic if it is left as noise, and this as an entry of `S`.
        ENTRY_COST = 3.0;
        /// A loading costs this: enough for noise in a band of 20 of 100 variables to go to `S`.
        LOADING_COST = 6.5;
        /// Soft thresholding spoils a strong correlation most, so a group that makes most of its
        /// members' variance is better kept as a factor, as those of macroeconomic panels are.
        STRENGTH_COST = 100.0;
        /// A squared correlation counts as at most this, or two copies would be a factor.
        STRONGEST = 0.8;
        /// Below this many variables factors get cheaper, so that a group of items in a
        /// questionnaire stays one.
        MANY_VARIABLES = 100.0;
        /// Factors and groups are told apart only where one eigenvalue is this many times the
        /// next. Eigenvectors that are closer mix, and are neither.
        EIGENGAP = 1.6;
        /// `S` could hold what is left if the significant pairs carry this share of the components
        /// that are left out. For a weak factor that is spread thinly they carry under 0.05.
        CARRIED_SHARE = 0.25;
        /// They must also be at most this share of all pairs. In smooth spectra they are over 0.7.
        SPARSE_SHARE = 0.4;
    }
}

/// The test of the residual correlations.
pub mod pairs {
    tuned! {
        /// In the scores, no variable counts as having less than this share of the median
        /// uniqueness. One that did would be the score, and leave no residual of its own.
        LEAST_UNIQUENESS = 0.1;
        /// Rows are divided by the size of their residuals, which gains power under heavy tails,
        /// but by no less than this share of the median size: a holiday has next to no residuals.
        LEAST_ROW_SIZE = 0.6;
        /// The products of two residuals may vary more than Gaussian ones by this many standard
        /// errors before the pair loses degrees of freedom. With none, the level is too low.
        KURTOSIS_ALLOWANCE = 0.5;
    }
}
