// Look-ups in the tables of table.rs, which all lie in one array.

// The knots up to x, which is its cell.
FUNCTION Index cell_of(GLOBAL const double *knots, Index count, double x) {
    Index passed = 0;
    while (count > 0) {
        Index half_way = count / 2;
        int is_passed = knots[passed + half_way] <= x;
        passed += is_passed ? half_way + 1 : 0;
        count = is_passed ? count - half_way - 1 : half_way;
    }
    return passed;
}

// The value, or the first or second derivative, of a polynomial with two or four terms.
FUNCTION double piece(GLOBAL const double *c, Index terms, Index derivative, double t) {
    if (terms == 2) {
        return derivative == 0 ? fma(c[1], t, c[0]) : derivative == 1 ? c[1] : 0.0;
    }
    return derivative == 0   ? fma(fma(fma(c[3], t, c[2]), t, c[1]), t, c[0])
           : derivative == 1 ? fma(fma(3.0 * c[3], t, 2.0 * c[2]), t, c[1])
                             : fma(6.0 * c[3], t, 2.0 * c[2]);
}
