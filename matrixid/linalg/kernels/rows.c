/* Sparse matrices in CSR form, times arrays with K columns.

   An entry is a number, or a K × K block if BLOCK_ENTRIES. Likewise each row's inverse diagonal is
   a block if BLOCK_DIAGONAL. In a square matrix the columns of ghosts come last. */

#define EACH(i, n) for (int i = 0; i < (n); i++)

/* sum += factor · x, where the factor is number or block `at` of an array. */
static inline void add(double *restrict sum, const double *factors, long at, int block,
                       const double *restrict x) {
    if (block) EACH(i, K) EACH(j, K) sum[i] += factors[(at * K + i) * K + j] * x[j];
    else EACH(k, K) sum[k] += factors[at] * x[k];
}

static inline void add_entries(double *restrict sum, int first, int end, const int *columns,
                               const double *entries, const double *x) {
    for (int p = first; p < end; p++) add(sum, entries, p, BLOCK_ENTRIES, x + (long)columns[p] * K);
}

/* out += A x. */
void multiply(long count, const int *starts, const int *columns, const double *entries,
              const double *x, double *restrict out) {
    for (long i = 0; i < count; i++) {
        double sum[K] = {0};
        add_entries(sum, starts[i], starts[i + 1], columns, entries, x);
        EACH(k, K) out[i * K + k] += sum[k];
    }
}

/* out += Aᵀ x, for entries that are numbers. */
void multiply_transposed(long count, const int *starts, const int *columns, const double *entries,
                         const double *x, double *restrict out) {
    for (long i = 0; i < count; i++)
        for (int p = starts[i]; p < starts[i + 1]; p++)
            add(out + (long)columns[p] * K, entries, p, 0, x + i * K);
}

/* A Gauss–Seidel sweep from x = 0. `middles` has the place of each diagonal entry. */
void sweep_forward(long count, const int *starts, const int *middles, const int *columns,
                   const double *entries, const double *inverses, const double *b, double *x) {
    for (long i = 0; i < count; i++) {
        double sum[K] = {0}, row[K] = {0};
        add_entries(sum, starts[i], middles[i], columns, entries, x);
        EACH(k, K) sum[k] = b[i * K + k] - sum[k];
        add(row, inverses, i, BLOCK_DIAGONAL, sum);
        EACH(k, K) x[i * K + k] = row[k];
    }
}

/* coarse += Pᵀ (b − A x) after that sweep, which leaves only the upper entries unbalanced. */
void restrict_residual(long count, const int *starts, const int *middles, const int *columns,
                       const double *entries, const int *p_starts, const int *p_columns,
                       const double *p_entries, const double *x, double *restrict coarse) {
    for (long i = 0; i < count; i++) {
        double sum[K] = {0};
        add_entries(sum, middles[i] + 1, starts[i + 1], columns, entries, x);
        for (int p = p_starts[i]; p < p_starts[i + 1]; p++)
            EACH(k, K) coarse[(long)p_columns[p] * K + k] -= p_entries[p] * sum[k];
    }
}

void sweep_backward(long count, const int *starts, const int *middles, const int *columns,
                    const double *entries, const double *inverses, const double *b, double *x) {
    for (long i = count - 1; i >= 0; i--) {
        double sum[K] = {0}, row[K] = {0};
        add_entries(sum, starts[i], middles[i], columns, entries, x);
        add_entries(sum, middles[i] + 1, starts[i + 1], columns, entries, x);
        EACH(k, K) sum[k] = b[i * K + k] - sum[k];
        add(row, inverses, i, BLOCK_DIAGONAL, sum);
        EACH(k, K) x[i * K + k] = row[k];
    }
}
