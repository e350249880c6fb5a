//! `S` as a block-diagonal matrix, with a block for each connected set of variables.

use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::prelude::*;
use faer::{Par, Side};
use rayon::prelude::*;

use crate::dense::{add_scaled, dot, select_rows};
use crate::sparse::Sparse;

/// Numerical. A piece of this many variables keeps 99% of the pairs of a band, and costs little.
const PIECE: usize = 80;

/// Two or more variables that pairs link.
pub struct Set {
    pub members: Vec<usize>,
    /// For each of its entries of `S`: the places of the two members, and the position in `S`.
    entries: Vec<(usize, usize, usize)>,
}

impl Set {
    /// The connected sets of these `correlations`. One of more than `largest` variables is cut into
    /// pieces. Also returns whether each entry lies on the diagonal or within a set.
    pub fn all(correlations: &Sparse, largest: usize) -> (Vec<Self>, Vec<bool>) {
        let connected = if largest > 1 { connected_sets(correlations) } else { Vec::new() };
        let size = |whole: usize| if whole > largest { PIECE } else { whole };
        let pieces = connected.iter().flat_map(|members| members.chunks(size(members.len())));
        let new = |members: &[usize]| Self { members: members.to_vec(), entries: Vec::new() };
        let mut sets: Vec<Self> = pieces.map(new).collect();
        let mut places = vec![None; correlations.dim()];
        for (k, set) in sets.iter().enumerate() {
            for (place, &j) in set.members.iter().enumerate() {
                places[j] = Some((k, place));
            }
        }
        let (mut is_within, mut at) = (Vec::new(), 0);
        for j in 0..correlations.dim() {
            for (i, _) in correlations.column(j) {
                let shared = places[i].zip(places[j]).filter(|(one, other)| one.0 == other.0);
                if let Some(((k, a), (_, b))) = shared {
                    sets[k].entries.push((a, b, at));
                }
                is_within.push(i == j || shared.is_some());
                at += usize::from(i == j || shared.is_some());
            }
        }
        (sets, is_within)
    }

    /// The positions of its entries.
    pub fn positions(&self) -> impl Iterator<Item = usize> + '_ {
        self.entries.iter().map(|&(_, _, at)| at)
    }

    /// Its block of the `matrix`.
    pub fn block(&self, matrix: &Sparse) -> Mat<f64> {
        let mut block = Mat::zeros(self.members.len(), self.members.len());
        for &(a, b, at) in &self.entries {
            block[(a, b)] = matrix.values[at];
            block[(b, a)] = matrix.values[at];
        }
        block
    }

    /// Its block of the `matrix`, times `dense`.
    pub fn times(&self, matrix: &Sparse, dense: &Mat<f64>) -> Mat<f64> {
        let mut flipped = Mat::zeros(dense.nrows(), dense.ncols());
        for &(a, b, at) in &self.entries {
            add_scaled(flipped.col_as_slice_mut(a), dense.col_as_slice(b), matrix.values[at]);
            if a != b {
                add_scaled(flipped.col_as_slice_mut(b), dense.col_as_slice(a), matrix.values[at]);
            }
        }
        flipped.transpose().to_owned()
    }
}

/// A matrix with a block for each of the `sets`, which is the identity elsewhere.
pub struct Blocks<'a> {
    sets: &'a [Set],
    blocks: Vec<Mat<f64>>,
}

impl<'a> Blocks<'a> {
    pub fn of(sets: &'a [Set], matrix: &Sparse) -> Self {
        Self { sets, blocks: sets.iter().map(|set| set.block(matrix)).collect() }
    }

    pub fn map(&self, map: impl Fn(&Mat<f64>) -> Mat<f64> + Sync + Send) -> Self {
        Self { sets: self.sets, blocks: self.blocks.par_iter().map(map).collect() }
    }

    /// The Cholesky factor, if this is positive definite.
    pub fn root(&self) -> Option<Self> {
        let root = |block: &Mat<f64>| Some(block.llt(Side::Lower).ok()?.L().to_owned());
        Some(Self {
            sets: self.sets,
            blocks: self.blocks.par_iter().map(root).collect::<Option<_>>()?,
        })
    }

    /// Of a Cholesky factor.
    pub fn inverse(&self) -> Self {
        self.map(|root| {
            let mut inverse = Mat::zeros(root.nrows(), root.ncols());
            invert_lower_triangular(inverse.as_mut(), root.as_ref(), Par::Seq);
            inverse
        })
    }

    pub fn diagonal(&self, dim: usize) -> Vec<f64> {
        let mut diagonal = vec![1.0; dim];
        for (set, block) in self.sets.iter().zip(&self.blocks) {
            for (place, &j) in set.members.iter().enumerate() {
                diagonal[j] = block[(place, place)];
            }
        }
        diagonal
    }

    pub fn times(&self, mut vectors: Mat<f64>) -> Mat<f64> {
        for (set, block) in self.sets.iter().zip(&self.blocks) {
            let image = block * select_rows(vectors.as_ref(), &set.members);
            for (row, &j) in image.row_iter().zip(&set.members) {
                vectors.row_mut(j).copy_from(row);
            }
        }
        vectors
    }

    /// `M D M` on the entries of `D`, for this symmetric `M`.
    pub fn sandwich(&self, matrix: &Sparse) -> Sparse {
        self.sandwich_by(matrix.clone(), |k, block| self.sets[k].times(matrix, block))
    }

    /// The same for a `D` that has these `entries`, and whose block `k` multiplies as `times` does.
    pub fn sandwich_by(
        &self,
        mut entries: Sparse,
        times: impl Fn(usize, &Mat<f64>) -> Mat<f64> + Sync,
    ) -> Sparse {
        let values = |(k, block): (usize, &Mat<f64>)| -> Vec<f64> {
            let half = times(k, block);
            let entry = |&(a, b, _): &_| dot(block.col_as_slice(a), half.col_as_slice(b));
            self.sets[k].entries.iter().map(entry).collect()
        };
        let found: Vec<Vec<f64>> = self.blocks.par_iter().enumerate().map(values).collect();
        for (at, value) in self.sets.iter().flat_map(Set::positions).zip(found.concat()) {
            entries.values[at] = value;
        }
        entries
    }
}

/// Each starts from its most strongly linked variable, and goes outwards by the strength of the
/// links, so that the order of the columns does not matter.
fn connected_sets(correlations: &Sparse) -> Vec<Vec<usize>> {
    let (p, radii) = (correlations.dim(), correlations.radii());
    let mut links: Vec<Vec<(usize, f64)>> = vec![Vec::new(); p];
    for j in 0..p {
        for (i, value) in correlations.above(j) {
            links[i].push((j, value.abs()));
            links[j].push((i, value.abs()));
        }
    }
    let mut seeds: Vec<usize> = (0..p).filter(|&j| radii[j] > 0.0).collect();
    seeds.sort_by(|&i, &j| radii[j].total_cmp(&radii[i]));
    let (mut reached, mut sets) = (vec![false; p], Vec::new());
    for seed in seeds {
        if std::mem::replace(&mut reached[seed], true) {
            continue;
        }
        let (mut set, mut next) = (vec![seed], 0);
        // No variable joins twice.
        while let Some(&j) = set.get(next) {
            links[j].sort_by(|a, b| b.1.total_cmp(&a.1));
            let others = links[j].iter().map(|link| link.0);
            set.extend(others.filter(|&i| !std::mem::replace(&mut reached[i], true)));
            next += 1;
        }
        sets.push(set);
    }
    sets
}
