//! Interrupts, panics and memory limits, through the public interface.

use std::sync::atomic::{AtomicBool, Ordering};

use unalce_core::faer::Mat;
use unalce_core::{
    Engine, Error, Input, Need, Problem, Resources, Result, Storage, Table, Weighting,
};

const RESOURCES: Resources = Resources { threads: 2, max_memory: 1e9 };

fn dense_problem(engine: &Engine, p: usize) -> Result<()> {
    let x = Mat::from_fn(5, p, |t, j| (t * t + j) as f64);
    let input = Input::Data(Table::Dense(x.as_ref()), Weighting::default());
    Problem::new(engine, input, false, Storage::Dense).map(drop)
}

#[test]
fn the_watcher_can_stop_a_job() {
    let stopped = AtomicBool::new(false);
    let outcome: Result<()> = Engine::run(
        RESOURCES,
        |_| !stopped.swap(true, Ordering::Relaxed),
        |engine| loop {
            dense_problem(engine, 50)?;
        },
    );
    assert_eq!(outcome, Err(Error::Interrupted));
}

#[test]
fn a_panic_becomes_an_error() {
    let outcome = Engine::run::<()>(RESOURCES, |_| true, |_| panic!("broken"));
    assert_eq!(outcome, Err(Error::Internal("broken".into())));
}

#[test]
fn a_covariance_above_the_limit_is_refused() {
    let outcome = Engine::run(RESOURCES, |_| true, |engine| dense_problem(engine, 20_000));
    assert_eq!(outcome, Err(Error::Memory { need: Need::Covariance, bytes: 3.2e9 }));
}
