//! The core through its public interface, without R.

use std::sync::atomic::{AtomicBool, Ordering};

use unalce_core::faer::{Mat, Side};
use unalce_core::unalce::{self, Fit, Options, Selection};
use unalce_core::{
    Engine, Error, Input, Need, Problem, Resources, Result, Stopping, Storage, Table, Weighting,
};

const RESOURCES: Resources = Resources { threads: 2, max_memory: 1e9 };

fn run<T: Send>(job: impl FnOnce(&Engine) -> Result<T> + Send) -> Result<T> {
    Engine::run(RESOURCES, |_| true, job)
}

fn data(n: usize, p: usize, rank: usize, seed: u64) -> Mat<f64> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut uniform = |rows, cols| Mat::from_fn(rows, cols, |_, _| 2.0 * random.f64() - 1.0);
    uniform(n, rank) * uniform(rank, p) + uniform(n, p)
}

fn fit(engine: &Engine, input: Input<'_>, storage: Storage, thresholds: &[f64]) -> Result<Fit> {
    let options = Options {
        psi: thresholds.iter().copied().take(1).collect(),
        rho: thresholds.iter().copied().skip(1).collect(),
        selection: Selection::Noise,
        unshrink: 0.0,
        refit: false,
        predictive: false,
        ensure_pd: matches!(input, Input::Data(..)),
        stopping: Stopping { tol: 1e-9, max_iter: 5000 },
    };
    unalce::fit(engine, &Problem::new(engine, input, false, storage)?, &options)
}

fn total(engine: &Engine, fit: &Fit) -> Result<Mat<f64>> {
    let model = &fit.estimate.model;
    let mut total = Mat::zeros(model.dim(), model.dim());
    model.write_total(engine, total.as_mut())?;
    Ok(total)
}

#[test]
fn solutions_are_optimal() -> Result<()> {
    for (seed, psi, rho) in [(1, 3.0, 0.2), (2, 0.8, 0.05), (3, 2.0, 0.04), (4, 0.2, 0.3)] {
        let x = data(100, 90, 3, seed);
        let covariance = x.transpose() * &x / 100.0;
        let (fit, total) = run(|engine| {
            let fit = fit(
                engine,
                Input::Covariance(covariance.as_ref(), None),
                Storage::Auto,
                &[psi, rho],
            )?;
            total(engine, &fit).map(|total| (fit, total))
        })?;
        let (gradient, b) = (&covariance - total, &fit.estimate.model.loadings);
        let spectrum = gradient.self_adjoint_eigenvalues(Side::Lower).unwrap();
        assert!(fit.converged && fit.gap < 1e-7);
        assert!(gradient.norm_max() <= rho + 1e-12);
        assert!(spectrum[89] <= psi * (1.0 + 1e-7));
        assert!((&gradient * b - b * psi).norm_l2() <= 1e-7 * b.norm_l2());
    }
    Ok(())
}

#[test]
fn both_storages_find_the_rank_and_agree() -> Result<()> {
    let x = data(120, 400, 4, 5);
    run(|engine| {
        let dense = fit(
            engine,
            Input::Data(Table::Dense(x.as_ref()), Weighting::default()),
            Storage::Dense,
            &[],
        )?;
        let implicit = fit(
            engine,
            Input::Data(Table::Dense(x.as_ref()), Weighting::default()),
            Storage::Implicit,
            &[],
        )?;
        assert_eq!(dense.estimate.model.rank(), 4);
        assert!((total(engine, &dense)? - total(engine, &implicit)?).norm_max() < 1e-8);
        Ok(())
    })
}

#[test]
fn a_large_model_solves_by_conjugate_gradients() -> Result<()> {
    let (x, rhs) = (data(60, 700, 2, 6), data(700, 3, 1, 7));
    run(|engine| {
        let fit = fit(
            engine,
            Input::Data(Table::Dense(x.as_ref()), Weighting::default()),
            Storage::Auto,
            &[40.0, 0.12],
        )?;
        assert!(fit.estimate.model.residual.pairs() > 100);
        let solution = fit.estimate.model.solve(engine, rhs.as_ref())?;
        assert!((total(engine, &fit)? * solution - &rhs).norm_max() < 1e-9);
        Ok(())
    })
}

#[test]
fn the_watcher_can_stop_a_job() {
    let (x, stopped) = (data(50, 50, 1, 8), AtomicBool::new(false));
    let outcome: Result<()> = Engine::run(
        RESOURCES,
        |_| stopped.swap(true, Ordering::Relaxed),
        |engine| loop {
            fit(
                engine,
                Input::Data(Table::Dense(x.as_ref()), Weighting::default()),
                Storage::Auto,
                &[],
            )?;
        },
    );
    assert_eq!(outcome, Err(Error::Interrupted));
}

#[test]
fn a_panic_becomes_an_error() {
    assert_eq!(run::<()>(|_| panic!("broken")), Err(Error::Internal("broken".into())));
}

#[test]
fn a_covariance_above_the_limit_is_refused() {
    let x = data(5, 20_000, 1, 9);
    let outcome = run(|engine| {
        fit(
            engine,
            Input::Data(Table::Dense(x.as_ref()), Weighting::default()),
            Storage::Dense,
            &[],
        )
        .map(drop)
    });
    assert_eq!(outcome, Err(Error::Memory { need: Need::Covariance, bytes: 3.2e9 }));
}
