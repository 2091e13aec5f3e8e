// Products with a stencil. The structs are those of device.rs.

typedef struct {
    Index to, len, first_line, end_line, is_shared;
} Cluster;

typedef struct {
    Index shift, first_tap, first_shared_tap, end_tap;
} Line;

typedef struct {
    Index entry, from;
} Tap;

// A work item for each entry of the output. What goes to a shared place is left in `spread`, stage by stage.
KERNEL apply_stencil(GLOBAL const Cluster *clusters, GLOBAL const Line *lines, GLOBAL const Tap *taps, Index count,
                     Index longest, Index stages, Index entries, Index is_largest, SLICE(const double, matrix),
                     SLICE(const double, x), SLICE(double, out), GLOBAL double *spread) {
    SEEK(matrix), SEEK(x), SEEK(out);
    FOR_EACH(i, tiled_count(count, longest)) {
        Index own = tiled_line(i, count), k = tiled_stage(i, count);
        Cluster cluster = clusters[own];
        if (k >= cluster.len) {
            continue;
        }
        double total = 0.0;
        for (Index l = cluster.first_line; l < cluster.end_line; l++) {
            Line line = lines[l];
            // Before the line's first stage this wraps around.
            Index stage = k - line.shift;
            if (stage >= stages) {
                continue;
            }
            GLOBAL const double *lanes = matrix + in_groups(stage, 0, entries);
            for (Index t = line.first_tap; t < line.end_tap; t++) {
                Tap tap = taps[t];
                double entry = lanes[tap.entry * LANES], factor = x[tap.from + (t < line.first_shared_tap ? stage : 0)];
                total = is_largest ? fmax(total, fabs(entry * factor)) : fma(entry, factor, total);
            }
        }
        if (cluster.is_shared) {
            spread[own * stages + k] = total;
        } else {
            out[cluster.to + k] = combine(out[cluster.to + k], total, is_largest);
        }
    }
}

// A group for each shared place. Their clusters come first.
KERNEL join_stages(GLOBAL const Cluster *clusters, GLOBAL const double *spread, Index stages, Index is_largest,
                   SLICE(double, out) WITH_SHARED) {
    SEEK(out);
    double total = range_total(SHARED, spread + GROUP * stages, stages, is_largest);
    if (ITEM == 0) {
        out[clusters[GROUP].to] = combine(out[clusters[GROUP].to], total, is_largest);
    }
}
