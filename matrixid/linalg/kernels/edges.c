/* Sums over edges, for states with a row for each vertex and K columns. */

/* Adds conductance · Δu to each edge's first end, and takes it from the second. */
void flows(long count, const int *ends, const double *conductances, const double *restrict u,
           double *restrict out) {
    for (long e = 0; e < count; e++) {
        long i = (long)ends[2 * e] * K, j = (long)ends[2 * e + 1] * K;
        double flow[K];
        for (int k = 0; k < K; k++) flow[k] = conductances[e] * (u[i + k] - u[j + k]);
        for (int k = 0; k < K; k++) out[i + k] += flow[k];
        for (int k = 0; k < K; k++) out[j + k] -= flow[k];
    }
}

/* Σ over columns of Δu · Δv, for each edge. */
void products(long count, const int *ends, const double *u, const double *v, double *restrict out) {
    for (long e = 0; e < count; e++) {
        long i = (long)ends[2 * e] * K, j = (long)ends[2 * e + 1] * K;
        double sum = 0;
        for (int k = 0; k < K; k++) sum += (u[i + k] - u[j + k]) * (v[i + k] - v[j + k]);
        out[e] = sum;
    }
}
