// The entries of H + J'WJ, with a work item for each pair of columns at each stage. The structs are those of mod.rs.

typedef struct {
    Index left, right, len;
} Run;

typedef struct {
    Index entry, row;
} Slope;

// `starts` has the first run and the first curvature of each pair. Without weights, W is `scale` times the identity.
KERNEL multiply_pairs(GLOBAL const Index *starts, GLOBAL const Run *runs, GLOBAL const Slope *slopes,
                      GLOBAL const Index *curvatures, Index pairs, Index stages, Index entries, Index has_weights,
                      Index has_curvature, Index group_stride, Index pair_stride, double scale,
                      SLICE(const double, derivatives), SLICE(const double, weights), SLICE(double, out)) {
    SEEK(derivatives), SEEK(weights), SEEK(out);
    FOR_EACH(i, tiled_count(pairs, stages)) {
        Index pair = tiled_line(i, pairs), stage = tiled_stage(i, pairs);
        if (stage >= stages) {
            continue;
        }
        GLOBAL const double *lanes = derivatives + in_groups(stage, 0, entries);
        double sum = 0.0;
        for (Index r = starts[2 * pair]; r < starts[2 * pair + 2]; r++) {
            Run run = runs[r];
            for (Index k = 0; k < run.len; k++) {
                Slope left = slopes[run.left + k];
                double weight = has_weights ? weights[left.row * stages + stage] : scale;
                sum = fma(lanes[left.entry * LANES] * weight, lanes[slopes[run.right + k].entry * LANES], sum);
            }
        }
        for (Index c = starts[2 * pair + 1]; has_curvature && c < starts[2 * pair + 3]; c++) {
            sum += lanes[curvatures[c] * LANES];
        }
        out[(Offset)(stage / LANES) * group_stride + (Offset)pair * pair_stride + stage % LANES] = sum;
    }
}
