//! What belongs to one call: its threads, memory limit, progress and stop flag, and the
//! iterations that ran out of steps.

use std::any::Any;
use std::collections::BTreeSet;
use std::panic::{catch_unwind, AssertUnwindSafe};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{channel, Receiver, RecvTimeoutError};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use faer::Mat;

use crate::error::{Error, Need, Result};

/// Numerical. The time between two looks for an interrupt, which then seems immediate.
const POLL: Duration = Duration::from_millis(100);

/// Numerical. Address space that a thread's stack, heap arena and packing buffers may take.
const BYTES_PER_THREAD: f64 = 200e6;

/// Numerical. Kept free beyond every large allocation, for the small ones that cannot fail softly.
const HEADROOM: f64 = 64e6;

#[derive(Clone, Copy, Debug)]
pub struct Resources {
    pub threads: usize,
    /// The most bytes that one step of the work may allocate.
    pub max_memory: f64,
}

/// When an iteration ends.
#[derive(Clone, Copy, Debug)]
pub struct Stopping {
    /// For the solver, the largest last step relative to `psi`.
    pub tol: f64,
    pub max_iter: usize,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Progress {
    pub stage: &'static str,
    /// The share of this stage that is done.
    pub done: f64,
}

pub struct Engine {
    max_memory: f64,
    stopped: AtomicBool,
    progress: Mutex<Progress>,
    limits_reached: Mutex<BTreeSet<&'static str>>,
}

impl Engine {
    /// Runs `job` on a pool that ends with the call, which keeps later forks safe.
    ///
    /// The calling thread only calls `watch`, ten times a second. The job is
    /// interrupted once `watch` returns false.
    pub fn run<T: Send>(
        resources: Resources,
        mut watch: impl FnMut(Progress) -> bool,
        job: impl FnOnce(&Engine) -> Result<T> + Send,
    ) -> Result<T> {
        probe(Need::Threads, resources.threads as f64 * BYTES_PER_THREAD)?;
        let engine = &Engine {
            max_memory: resources.max_memory,
            stopped: AtomicBool::new(false),
            progress: Mutex::default(),
            limits_reached: Mutex::default(),
        };
        let supervise = |pool: &rayon::ThreadPool| {
            let (sender, receiver) = channel();
            pool.in_place_scope(|scope| {
                scope.spawn(move |_| {
                    let outcome = catch_unwind(AssertUnwindSafe(|| job(engine)));
                    let _ = sender.send(outcome.unwrap_or_else(|cause| Err(from_panic(cause))));
                });
                wait(&receiver, || {
                    if engine.check().is_ok() && !watch(engine.progress()) {
                        engine.stopped.store(true, Ordering::Relaxed);
                    }
                    Ok(())
                })?
            })
        };
        let outcome = rayon::ThreadPoolBuilder::new()
            .num_threads(resources.threads)
            .build_scoped(|thread| thread.run(), supervise)
            .map_err(|_| no_threads())?;
        engine.check().and(outcome)
    }

    /// Fails once the caller has asked to stop.
    pub(crate) fn check(&self) -> Result<()> {
        if self.stopped.load(Ordering::Relaxed) {
            return Err(Error::Interrupted);
        }
        Ok(())
    }

    pub(crate) fn report(&self, stage: &'static str, done: usize, total: usize) {
        let done = done as f64 / total as f64;
        *locked(&self.progress) = Progress { stage, done };
    }

    fn progress(&self) -> Progress {
        *locked(&self.progress)
    }

    /// Records that an iteration ran out of steps, and that its last iterate is used. `what` names
    /// it for the user, as in "the likelihood of the refit". A result that has a `converged` of its
    /// own needs no record.
    pub(crate) fn reached_limit(&self, what: &'static str) {
        locked(&self.limits_reached).insert(what);
    }

    /// The distinct names that were recorded, sorted so that the threads cannot change their order.
    pub fn limits_reached(&self) -> Vec<&'static str> {
        locked(&self.limits_reached).iter().copied().collect()
    }

    pub(crate) fn max_memory(&self) -> f64 {
        self.max_memory
    }

    /// Fails unless `bytes` is within the limit and the system can supply it.
    pub(crate) fn afford(&self, need: Need, bytes: f64) -> Result<()> {
        if bytes > self.max_memory {
            return Err(Error::Memory { need, bytes });
        }
        probe(need, bytes)
    }

    /// Fails unless a `rows` by `cols` matrix is affordable.
    pub(crate) fn afford_matrix(&self, need: Need, rows: usize, cols: usize) -> Result<()> {
        self.afford(need, 8.0 * rows as f64 * cols as f64)
    }

    pub(crate) fn zeros(&self, need: Need, rows: usize, cols: usize) -> Result<Mat<f64>> {
        // Asking the system first would cost a small matrix more than making it.
        if rows * cols < 1 << 17 && 8.0 * (rows * cols) as f64 <= self.max_memory {
            return Ok(Mat::zeros(rows, cols));
        }
        self.afford_matrix(need, rows, cols)?;
        let mut matrix = Mat::with_capacity(rows, cols);
        // Touching gigabytes of fresh memory takes seconds, so it is done in slices.
        let slice = ((1 << 22) / rows.max(1)).max(1);
        for filled in (0..cols).step_by(slice) {
            self.check()?;
            matrix.resize_with(rows, filled, |_, _| 0.0);
        }
        matrix.resize_with(rows, cols, |_, _| 0.0);
        Ok(matrix)
    }

    /// Runs a library routine that cannot be stopped. A `long` one gets a thread
    /// of its own, which an interrupt leaves to finish unobserved.
    pub(crate) fn detach<T: Send + 'static>(
        &self,
        long: bool,
        routine: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T> {
        if !long {
            return Ok(routine());
        }
        probe(Need::Threads, BYTES_PER_THREAD)?;
        let (sender, receiver) = channel();
        std::thread::Builder::new()
            .spawn(move || sender.send(routine()).is_ok())
            .map_err(|_| no_threads())?;
        wait(&receiver, || self.check())
    }
}

/// The lock, even after a panic on another thread, which the call reports by itself.
pub(crate) fn locked<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Not an iteration: it ends when the worker does, or when `tick` fails.
fn wait<T>(receiver: &Receiver<T>, mut tick: impl FnMut() -> Result<()>) -> Result<T> {
    loop {
        match receiver.recv_timeout(POLL) {
            Ok(value) => return Ok(value),
            Err(RecvTimeoutError::Timeout) => tick()?,
            Err(RecvTimeoutError::Disconnected) => {
                return Err(Error::Internal("a worker ended without a result".into()))
            }
        }
    }
}

/// Rust aborts when an ordinary allocation fails, so ask for the memory softly first.
pub fn probe(need: Need, bytes: f64) -> Result<()> {
    let mut trial: Vec<u8> = Vec::new();
    let granted = trial.try_reserve_exact((bytes + HEADROOM) as usize);
    std::hint::black_box(&trial);
    granted.map_err(|_| Error::Memory { need, bytes })
}

fn no_threads() -> Error {
    Error::Memory { need: Need::Threads, bytes: BYTES_PER_THREAD }
}

fn from_panic(cause: Box<dyn Any + Send>) -> Error {
    let text = cause.downcast_ref::<String>().map(String::as_str);
    let text = text.or_else(|| cause.downcast_ref::<&str>().copied());
    Error::Internal(text.unwrap_or("a panic").into())
}
