// A group for each total of a pass, from the shares of its groups. Bit k of `largest` says that total k is no sum.
KERNEL join_totals(GLOBAL const double *shares, Index each, Index largest, GLOBAL double *out WITH_SHARED) {
    double total = range_total(SHARED, shares + GROUP * each, each, largest >> GROUP & 1);
    if (ITEM == 0) {
        out[GROUP] = total;
    }
}
