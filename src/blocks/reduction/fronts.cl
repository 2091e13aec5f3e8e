// The fronts of one level of the tree, with a work group for each. See mod.rs, whose structs these are.

typedef struct {
    Offset matrix;
    Index vector, first_pivot, size, pivots, left, right, strip, stage, children[2], targets[2];
} Front;

typedef struct {
    Index place, first_source;
} Target;

#define NONE 0xffffffffu
// A work item reads this many entries before it writes any, so that it waits for memory once.
#define BATCH 4
// And it updates this many columns of a row at once, so that it reads the row once.
#define SPAN 8

// Where the entry in row i and column j lies in a packed lower triangle of size n.
FUNCTION Index packed(Index n, Index i, Index j) { return j * n - j * (j + 1) / 2 + i; }
FUNCTION Index least(Index a, Index b) { return a < b ? a : b; }

// The row of a child's boundary that a row of its parent stands for, or NONE.
FUNCTION Index row_in_child(Front front, Index side, Index i) {
    Index p = front.pivots, l = front.left, r = front.right;
    if (front.children[side] == NONE) {
        return NONE;
    }
    if (side == 0) {
        return i < p ? l + i : i < p + l ? i - p : i < p + l + r ? NONE : i - r;
    }
    return i < p ? i : i < p + l ? NONE : i - l;
}

// What a child has left of an entry. `update` is its boundary's triangle, of size n.
FUNCTION double from_child(Front front, Index side, GLOBAL const double *update, Index n, Index i, Index j) {
    Index a = row_in_child(front, side, i), b = row_in_child(front, side, j);
    return a == NONE || b == NONE ? 0.0 : update[a > b ? packed(n, a, b) : packed(n, b, a)];
}

FUNCTION Front child_of(GLOBAL const Front *fronts, Front front, Index side) {
    return fronts[front.children[side] == NONE ? 0 : front.children[side]];
}

// Sets a front to the sum of its children's updates, which is zero for a leaf.
FUNCTION void sum_children(GLOBAL const Front *fronts, Front front, GLOBAL double *matrices) {
    Front left = child_of(fronts, front, 0), right = child_of(fronts, front, 1);
    GLOBAL const double *of_left = matrices + left.matrix + packed(left.size, left.pivots, left.pivots);
    GLOBAL const double *of_right = matrices + right.matrix + packed(right.size, right.pivots, right.pivots);
    Index n = front.size, len = n * (n + 1) / 2, i = ITEM, j = 0;
    for (Index k = ITEM; k < len; k += BATCH * ITEMS) {
        double sums[BATCH];
        for (Index b = 0; b < BATCH; b++, i += ITEMS) {
            while (i >= n && j < n) {
                j++;
                i = i - n + j;
            }
            sums[b] = j == n ? 0.0
                             : from_child(front, 0, of_left, left.size - left.pivots, i, j) +
                                   from_child(front, 1, of_right, right.size - right.pivots, i, j);
        }
        for (Index b = 0; b < BATCH; b++) {
            if (k + b * ITEMS < len) {
                matrices[front.matrix + k + b * ITEMS] = sums[b];
            }
        }
    }
}

// The columns from `first` to `end` of a front, in local memory.
typedef struct {
    LOCAL double *values;
    Index n, first, end, start, len;
} Strip;

#define AT(strip, i, j) strip.values[packed(strip.n, i, j) - strip.start]

FUNCTION Strip load_strip(Front front, Index first, GLOBAL const double *matrix, LOCAL double *values) {
    Index n = front.size, end = least(first + front.strip, front.pivots), start = packed(n, first, first);
    Strip strip = {values, n, first, end, start, packed(n, end, end) - start};
    for (Index k = ITEM; k < strip.len; k += BATCH * ITEMS) {
        double read[BATCH];
        for (Index b = 0; b < BATCH; b++) {
            read[b] = matrix[start + least(k + b * ITEMS, strip.len - 1)];
        }
        for (Index b = 0; b < BATCH; b++) {
            if (k + b * ITEMS < strip.len) {
                values[k + b * ITEMS] = read[b];
            }
        }
    }
    return strip;
}

// Row i of column j takes in the strip's earlier columns. Returns false for a pivot that is not positive.
FUNCTION int eliminate(Strip strip, Index i, Index j) {
    double sum = AT(strip, i, j);
    LOCAL const double *column = strip.values;
    for (Index k = strip.first; k < j; column += strip.n - k, k++) {
        sum = fma(-column[i - k], column[j - k] * column[0], sum);
    }
    AT(strip, i, j) = i == j ? 1.0 / sum : sum;
    return i != j || (sum > 0.0 && sum < INFINITY);
}

// Takes the strip's outer products from the columns after it.
FUNCTION void update_rest(Strip strip, GLOBAL double *matrix) {
    Index n = strip.n, j = strip.end;
    for (Index i = j + ITEM; j < n; i += ITEMS) {
        while (i >= n && j < n) {
            j += SPAN;
            i = i - n + j;
        }
        if (j >= n) {
            break;
        }
        double sums[SPAN];
        for (Index s = 0; s < SPAN; s++) {
            sums[s] = j + s <= i ? matrix[packed(n, i, j + s)] : 0.0;
        }
        LOCAL const double *column = strip.values;
        for (Index k = strip.first; k < strip.end; column += n - k, k++) {
            double factor = -column[i - k] * column[0];
            for (Index s = 0; s < SPAN; s++) {
                sums[s] = fma(factor, column[least(j + s, n - 1) - k], sums[s]);
            }
        }
        for (Index s = 0; s < SPAN; s++) {
            if (j + s <= i) {
                matrix[packed(n, i, j + s)] = sums[s];
            }
        }
    }
}

KERNEL factor_fronts(GLOBAL const Front *fronts, Index first_front, GLOBAL const Index *places, GLOBAL double *matrices,
                     GLOBAL const Target *targets, GLOBAL const Index *sources, SLICE(const double, entries),
                     SLICE(const double, diagonal), SLICE(double, failures) WITH_SHARED) {
    SEEK(entries), SEEK(diagonal), SEEK(failures);
    Front front = fronts[first_front + GROUP];
    GLOBAL double *matrix = matrices + front.matrix;
    sum_children(fronts, front, matrices);
    SYNC;
    FOR_RANGE(t, front.targets[0], front.targets[1]) {
        double sum = 0.0;
        for (Index s = targets[t].first_source; s < targets[t + 1].first_source; s++) {
            sum += entries[sources[s] + front.stage];
        }
        matrix[targets[t].place] = sum;
    }
    SYNC;
    FOR_RANGE(j, 0, front.pivots) { matrix[packed(front.size, j, j)] += diagonal[places[front.first_pivot + j]]; }
    int is_positive = 1;
    for (Index first = 0; first < front.pivots; first += front.strip) {
        SYNC;
        Strip strip = load_strip(front, first, matrix, SHARED);
        for (Index j = first; j < strip.end; j++) {
            SYNC;
            FOR_RANGE(i, j, front.size) { is_positive &= eliminate(strip, i, j); }
        }
        SYNC;
        FOR_RANGE(k, 0, strip.len) { matrix[strip.start + k] = strip.values[k]; }
        update_rest(strip, matrix);
    }
    // Every pivot was item 0's.
    if (ITEM == 0) {
        failures[first_front + GROUP] = is_positive ? 0.0 : 1.0;
    }
}

// Each child's boundary in the fronts' vectors.
FUNCTION Index boundary_of(GLOBAL const Front *fronts, Front front, Index side) {
    Front child = child_of(fronts, front, side);
    return child.vector + child.pivots;
}

KERNEL substitute_forward(GLOBAL const Front *fronts, Index first_front, GLOBAL const Index *places,
                          GLOBAL const double *matrices, GLOBAL double *vectors, SLICE(const double, x) WITH_SHARED) {
    SEEK(x);
    Front front = fronts[first_front + GROUP];
    LOCAL double *v = SHARED;
    Index left = boundary_of(fronts, front, 0), right = boundary_of(fronts, front, 1);
    FOR_RANGE(i, 0, front.size) {
        Index a = row_in_child(front, 0, i), b = row_in_child(front, 1, i);
        double own = i < front.pivots ? x[places[front.first_pivot + i]] : 0.0;
        v[i] = own + (a == NONE ? 0.0 : vectors[left + a]) + (b == NONE ? 0.0 : vectors[right + b]);
    }
    for (Index first = 0; first < front.pivots; first += front.strip) {
        Strip strip = load_strip(front, first, matrices + front.matrix, v + front.size);
        for (Index j = first; j < strip.end; j++) {
            SYNC;
            FOR_RANGE(i, j + 1, front.size) { v[i] = fma(-AT(strip, i, j), v[j] * AT(strip, j, j), v[i]); }
        }
        SYNC;
    }
    FOR_RANGE(i, 0, front.size) { vectors[front.vector + i] = v[i]; }
}

// Sets x to the negated solution, and hands the children their boundaries.
KERNEL substitute_backward(GLOBAL const Front *fronts, Index first_front, GLOBAL const Index *places,
                           GLOBAL const double *matrices, GLOBAL double *vectors, SLICE(double, x) WITH_SHARED) {
    SEEK(x);
    Front front = fronts[first_front + GROUP];
    LOCAL double *v = SHARED;
    Index left = boundary_of(fronts, front, 0), right = boundary_of(fronts, front, 1);
    FOR_RANGE(i, 0, front.size) { v[i] = vectors[front.vector + i]; }
    for (Index strips = (front.pivots + front.strip - 1) / front.strip; strips > 0; strips--) {
        Strip strip = load_strip(front, (strips - 1) * front.strip, matrices + front.matrix, v + front.size);
        SYNC;
        FOR_RANGE(j, strip.first, strip.end) {
            double sum = v[j];
            for (Index i = strip.end; i < front.size; i++) {
                sum = fma(-AT(strip, i, j), v[i], sum);
            }
            v[j] = sum;
        }
        for (Index i = strip.end - 1; i > strip.first; i--) {
            SYNC;
            FOR_RANGE(j, strip.first, i) { v[j] = fma(-AT(strip, i, j), v[i] * AT(strip, i, i), v[j]); }
        }
        SYNC;
        FOR_RANGE(j, strip.first, strip.end) { v[j] *= AT(strip, j, j); }
        SYNC;
    }
    FOR_RANGE(i, 0, front.size) {
        Index a = row_in_child(front, 0, i), b = row_in_child(front, 1, i);
        if (i < front.pivots) {
            x[places[front.first_pivot + i]] = -v[i];
        }
        if (a != NONE) {
            vectors[left + a] = v[i];
        }
        if (b != NONE) {
            vectors[right + b] = v[i];
        }
    }
}
