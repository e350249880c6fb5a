//! One call from R: its resources, its link back to R, and its reply.

use extendr_api::prelude::*;
use unalce_core::{Engine, Error, Progress, Resources, Result};

use crate::from_r::Fields;

/// Runs `job` on worker threads while this thread keeps R's `watch` function informed. R's
/// `note_limits` then gets the names of the iterations that ran out of steps.
pub fn run<T: Send>(session: &List, job: impl FnOnce(&Engine) -> Result<T> + Send) -> Result<T> {
    let resources =
        Resources { threads: session.count("threads")?, max_memory: session.number("max_memory")? };
    let watch = session.field("watch")?;
    // `call` evaluates in a context of its own, so a jump in R comes back as an `Err`.
    let carry_on = |Progress { stage, done }| {
        watch.call(pairlist!(stage, done)).is_ok_and(|answer| answer.as_bool() == Some(true))
    };
    let (value, limits) =
        Engine::run(resources, carry_on, |engine| Ok((job(engine)?, engine.limits_reached())))?;
    let noted = session.field("note_limits")?.call(pairlist!(limits));
    noted.map(|_| value).map_err(|error| Error::Internal(error.to_string()))
}

pub fn reply(body: impl FnOnce() -> Result<Robj>) -> List {
    match body() {
        Ok(value) => list!(value = value),
        Err(error) => list!(failure = failure(error)),
    }
}

fn failure(error: Error) -> List {
    match error {
        Error::Interrupted => list!(kind = "interrupted"),
        Error::Memory { need, bytes } => {
            list!(kind = "memory", need = format!("{need:?}"), bytes = bytes)
        }
        Error::NotDefinite => list!(kind = "not_definite"),
        Error::Collinear => list!(kind = "collinear"),
        Error::RankUnreachable { nearest } => list!(kind = "rank", nearest = nearest as i32),
        Error::NothingToSelect => list!(kind = "selection"),
        Error::Internal(cause) => list!(kind = "internal", cause = cause),
    }
}
