// What all kernels share.

// A slice of an array is two parameters, and SEEK joins them.
#define SLICE(type, name) GLOBAL type *name, Index name##_first
#define SEEK(name) name += name##_first

// Shares the numbers under `count` among all work items, neighbours to neighbours.
#define FOR_EACH(i, count) for (Index i = GROUP * ITEMS + ITEM; i < (count); i += GROUPS * ITEMS)
// The same within one group.
#define FOR_RANGE(i, first, end) for (Index i = (first) + ITEM; i < (end); i += ITEMS)

// The stages in a group of `kernels::stencil`, and where a stage's entry lies among groups with so many.
#define LANES 8
FUNCTION Offset in_groups(Index stage, Index entry, Index entries) {
    return ((Offset)(stage / LANES) * entries + entry) * LANES + stage % LANES;
}

// Work on many lines at many stages goes in tiles of this many stages, so that neighbours read neighbouring memory.
#define TILE 32
FUNCTION Index tiled_count(Index lines, Index stages) { return (stages + TILE - 1) / TILE * TILE * lines; }
FUNCTION Index tiled_line(Index i, Index lines) { return i / TILE % lines; }
FUNCTION Index tiled_stage(Index i, Index lines) { return i / TILE / lines * TILE + i % TILE; }

// A sum, or a largest value that keeps a NaN.
FUNCTION double combine(double a, double b, Index is_largest) { return is_largest ? (a > b || a != a ? a : b) : a + b; }

// The total of all items' values, in a fixed order. Only item 0 gets it.
FUNCTION double group_total(LOCAL double *values, double own, Index is_largest) {
    values[ITEM] = own;
    for (Index step = ITEMS / 2; step > 0; step /= 2) {
        SYNC;
        if (ITEM < step) {
            values[ITEM] = combine(values[ITEM], values[ITEM + step], is_largest);
        }
    }
    SYNC;
    return values[ITEM];
}

// The total of `len` values.
FUNCTION double range_total(LOCAL double *shared, GLOBAL const double *values, Index len, Index is_largest) {
    double own = is_largest ? -INFINITY : 0.0;
    FOR_RANGE(i, 0, len) { own = combine(own, values[i], is_largest); }
    return group_total(shared, own, is_largest);
}
