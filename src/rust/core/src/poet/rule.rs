//! Thresholding rules (Rothman, Levina and Zhu 2009).

/// Conventional. Fan and Li's value.
const SCAD_A: f64 = 3.7;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rule {
    Soft,
    Hard,
    Scad,
    /// With exponent one: the shrinkage is `threshold^2 / |value|`.
    AdaptiveLasso,
}

impl Rule {
    #[inline(always)]
    pub fn apply(self, value: f64, threshold: f64) -> f64 {
        let size = value.abs();
        let shrinkage = match self {
            Self::Soft => threshold,
            Self::Hard => 0.0,
            Self::Scad => ((SCAD_A * threshold - size) / (SCAD_A - 2.0)).max(0.0).min(threshold),
            Self::AdaptiveLasso => threshold * threshold / size,
        };
        if size > threshold {
            (size - shrinkage).copysign(value)
        } else {
            0.0
        }
    }
}
