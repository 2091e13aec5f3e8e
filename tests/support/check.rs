//! Optimality conditions and certificates, from the problem's own entries.

use super::{Entries, Qp, dot, norm, times};
use stageqp::{Solution, Status};

fn transposed_times(entries: &Entries, y: &[f64], cols: usize) -> Vec<f64> {
    times(&entries.iter().map(|&(row, col, value)| (col, row, value)).collect(), y, cols)
}

fn sum(vectors: &[&[f64]]) -> Vec<f64> {
    (0..vectors[0].len()).map(|i| vectors.iter().map(|vector| vector[i]).sum()).collect()
}

fn wide(bound: f64) -> f64 {
    if bound.abs() >= 1e20 { bound * f64::INFINITY } else { bound }
}

fn violation(values: &[f64], lower: &[f64], upper: &[f64]) -> f64 {
    norm(&(0..values.len()).map(|i| values[i] - values[i].clamp(wide(lower[i]), wide(upper[i]))).collect::<Vec<_>>())
}

/// Infinite if a multiplier presses on an absent bound.
fn support(multipliers: &[f64], lower: &[f64], upper: &[f64]) -> f64 {
    let pressing = multipliers.iter().enumerate().filter(|(_, z)| **z != 0.0);
    pressing.map(|(i, z)| z * wide(if *z > 0.0 { upper[i] } else { lower[i] })).sum()
}

/// The primal residual, the dual residual and the gap, each with its scale.
pub type Residuals = [(f64, f64); 3];

impl Qp {
    pub fn hessian_times(&self, x: &[f64]) -> Vec<f64> {
        let above = self.p.iter().copied().filter(|entry| entry.0 != entry.1).collect();
        sum(&[&times(&self.p, x, x.len()), &transposed_times(&above, x, x.len())])
    }

    pub fn objective(&self, x: &[f64]) -> f64 {
        0.5 * dot(x, &self.hessian_times(x)) + dot(&self.c, x)
    }

    fn pulls(&self, s: &Solution) -> [Vec<f64>; 2] {
        [transposed_times(&self.a, &s.y, self.c.len()), transposed_times(&self.g, &s.z, self.c.len())]
    }

    fn supports(&self, s: &Solution) -> [f64; 3] {
        [dot(&self.b, &s.y), support(&s.z, &self.h_l, &self.h_u), support(&s.z_box, &self.x_l, &self.x_u)]
    }

    pub fn residuals(&self, s: &Solution) -> Residuals {
        let (px, ax, gx) =
            (self.hessian_times(&s.x), times(&self.a, &s.x, self.b.len()), times(&self.g, &s.x, self.h_l.len()));
        let primal = [
            violation(&ax, &self.b, &self.b),
            violation(&gx, &self.h_l, &self.h_u),
            violation(&s.x, &self.x_l, &self.x_u),
        ];
        let [ay, gz] = self.pulls(s);
        let gradient: [&[f64]; 5] = [&px, &self.c, &ay, &gz, &s.z_box];
        let terms = [&[dot(&s.x, &px), dot(&self.c, &s.x)][..], &self.supports(s)].concat();
        // Where large multipliers cancel in b'y, its last bits depend on the order of the sum.
        let rounding = f64::EPSILON * self.b.iter().zip(&s.y).map(|(b, y)| (b * y).abs()).sum::<f64>();
        [
            (norm(&primal), norm(&[&ax[..], &self.b, &gx, &s.x].concat())),
            (norm(&sum(&gradient)), norm(&gradient.concat())),
            ((terms.iter().sum::<f64>().abs() - rounding).clamp(0.0, f64::INFINITY), norm(&terms)),
        ]
    }

    pub fn kkt_error(&self, solution: &Solution) -> f64 {
        norm(&self.residuals(solution).map(|(error, scale)| error / (1.0 + scale)))
    }

    #[track_caller]
    pub fn assert_solved(&self, solution: &Solution) {
        assert_eq!(solution.status, Status::Solved);
        assert!(self.kkt_error(solution) <= 2e-8, "{:?}", self.residuals(solution));
    }

    pub fn proves_infeasible(&self, s: &Solution) -> bool {
        let ([ay, gz], support) = (self.pulls(s), self.supports(s).iter().sum::<f64>());
        support < 0.0 && norm(&sum(&[&ay, &gz, &s.z_box])) <= -1e-6 * support
    }

    pub fn proves_unbounded(&self, s: &Solution) -> bool {
        let cone = |bounds: &[f64]| {
            bounds.iter().map(|&bound| if bound.abs() < 1e20 { 0.0 } else { bound }).collect::<Vec<_>>()
        };
        let errors = [
            norm(&self.hessian_times(&s.x)),
            norm(&times(&self.a, &s.x, self.b.len())),
            violation(&times(&self.g, &s.x, self.h_l.len()), &cone(&self.h_l), &cone(&self.h_u)),
            violation(&s.x, &cone(&self.x_l), &cone(&self.x_u)),
        ];
        dot(&self.c, &s.x) < 0.0 && norm(&errors) <= -1e-6 * dot(&self.c, &s.x)
    }
}
