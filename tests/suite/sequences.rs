//! Random sequences of setup, update and solve.

use crate::support::families::{multistage, plant_solution};
use crate::support::{Rng, assert_near, assert_same_bits};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use stageqp::{Data, Status};

const OPTIONS: [&str; 5] = ["kkt=multistage", "kkt=sparse", "kkt=dense", "algorithm=alm", "algorithm=ipm"];

proptest! {
    #![proptest_config(ProptestConfig { cases: 96, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    /// Each mask picks the members to update. Mixed data may be infeasible; the verdict must be true either way.
    #[test]
    fn an_update_equals_a_fresh_setup(seed: u64, way in 0..OPTIONS.len(), masks in prop::collection::vec(0..128u8, 1..6)) {
        let mut rng = Rng(seed);
        let (mut qp, _) = multistage(&mut rng, 6, 7, 0.1);
        let options = format!("{} warm_start=0", OPTIONS[way]);
        let (mut cold, mut warm) = (qp.solver(&options), qp.solver(OPTIONS[way]));
        for mask in masks {
            let picked = |bit: u8| mask >> bit & 1 == 1;
            let mut next = qp.clone();
            let factor = if picked(0) { rng.range(0.1, 10.0) } else { 1.0 };
            next.p.iter_mut().for_each(|entry| entry.2 *= factor);
            for (bit, entries) in [(1, &mut next.a), (2, &mut next.g)] {
                entries.iter_mut().filter(|_| picked(bit)).for_each(|entry| entry.2 = rng.signed());
            }
            plant_solution(&mut next, &rng.vector(qp.c.len()), &mut rng);
            (qp.p, qp.a, qp.g) = (next.p, next.a, next.g);
            if picked(3) { qp.c = next.c }
            if picked(4) { qp.b = next.b }
            if picked(5) { (qp.h_l, qp.h_u) = (next.h_l, next.h_u) }
            if picked(6) { (qp.x_l, qp.x_u) = (next.x_l, next.x_u) }
            qp.with_data(|all| {
                let subset = Data {
                    p: all.p.filter(|_| picked(0)),
                    a: all.a.filter(|_| picked(1)),
                    g: all.g.filter(|_| picked(2)),
                    c: all.c.filter(|_| picked(3)),
                    b: all.b.filter(|_| picked(4)),
                    h_l: all.h_l.filter(|_| picked(5)),
                    h_u: all.h_u.filter(|_| picked(5)),
                    x_l: all.x_l.filter(|_| picked(6)),
                    x_u: all.x_u.filter(|_| picked(6)),
                };
                cold.update(&subset).and(warm.update(&subset)).unwrap();
            });
            let fresh = qp.solve(&options);
            assert_same_bits(cold.solve(), &fresh);
            let warmed = warm.solve();
            prop_assert_eq!(warmed.status, fresh.status);
            if fresh.status == Status::Solved {
                qp.assert_solved(&fresh);
                qp.assert_solved(warmed);
                assert_near(&[warmed.objective], &[fresh.objective], 1e-6);
            } else {
                prop_assert!(qp.proves_infeasible(&fresh) && qp.proves_infeasible(warmed), "{:?}", fresh.status);
            }
        }
    }
}
