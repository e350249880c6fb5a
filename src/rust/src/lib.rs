//! The R bindings of `unalce-core`: conversions only, no numerics.
//!
//! Every function takes a `session` (see `R/core.R`) and returns `list(value = )` or
//! `list(failure = )`. R raises the condition, so that no R error crosses a Rust frame.

use extendr_api::prelude::*;

#[cfg(target_os = "linux")]
mod allocator;
mod checks;
mod estimators;
mod from_r;
mod methods;
mod pairs;
mod pooling;
mod resampling;
mod session;
mod to_r;

extendr_module! {
    mod unalce;
    use checks;
    use estimators;
    use methods;
    use pairs;
    use pooling;
    use resampling;
}
