/* Cell by cell, for simplices in D dimensions whose tensors have M coordinates. */

#define SIDES (D * (D + 1) / 2)
#define EACH(i, n) for (int i = 0; i < (n); i++)

/* Each cell adds shares · q to the conductances of its edges. */
void to_edges(long count, const int *edges, const double *shares, const double *q,
              double *restrict out) {
    for (long c = 0; c < count; c++, edges += SIDES, shares += M * SIDES, q += M) {
        double sums[SIDES] = {0};
        EACH(a, M) EACH(s, SIDES) sums[s] += shares[a * SIDES + s] * q[a];
        EACH(s, SIDES) out[edges[s]] += sums[s];
    }
}

/* The transpose of to_edges. */
void to_cells(long count, const int *edges, const double *shares, const double *by_edge,
              double *restrict out) {
    for (long c = 0; c < count; c++, edges += SIDES, shares += M * SIDES, out += M)
        EACH(a, M) {
            double sum = 0;
            EACH(s, SIDES) sum += shares[a * SIDES + s] * by_edge[edges[s]];
            out[a] = sum;
        }
}

/* Σ over the states' columns of ∇u ⊗ ∇u, from the gradients of the hat functions. */
void moments(long count, long columns, const int *corners, const double *slopes, const double *u,
             double *restrict out) {
    for (long c = 0; c < count; c++, corners += D + 1, slopes += (D + 1) * D, out += D * D) {
        double sums[D][D] = {0};
        for (long k = 0; k < columns; k++) {
            double gradient[D] = {0};
            EACH(v, D + 1) EACH(i, D) gradient[i] += slopes[v * D + i] * u[corners[v] * columns + k];
            EACH(i, D) EACH(j, D) sums[i][j] += gradient[i] * gradient[j];
        }
        EACH(i, D) EACH(j, D) out[i * D + j] = sums[i][j];
    }
}

/* A spectral function's derivative in the frame's coordinates, by the Daleckii–Krein formula. */
void derivative(long count, const double *vectors, const double *slopes, const double *frame,
                double *restrict out) {
    for (long c = 0; c < count; c++, vectors += D * D, slopes += D * D, out += M * M) {
        double block[M][M] = {0}, columns[D * D][M];
        EACH(a, M) EACH(p, D * D) columns[p][a] = frame[a * D * D + p];
        EACH(i, D) EACH(j, i + 1) {
            double entry[M] = {0}, slope = slopes[i * D + j] * (i == j ? 1 : 2);
            EACH(p, D) EACH(q, D) EACH(a, M)
                entry[a] += vectors[p * D + i] * vectors[q * D + j] * columns[p * D + q][a];
            EACH(a, M) EACH(b, M) block[a][b] += slope * entry[a] * entry[b];
        }
        EACH(a, M) EACH(b, M) out[a * M + b] = block[a][b];
    }
}

/* The form tr(H · left · H · right) in the frame's coordinates. */
void product_form(long count, const double *left, const double *right, const double *frame,
                  double *restrict out) {
    for (long c = 0; c < count; c++, left += D * D, right += D * D, out += M * M) {
        double first[M][D * D] = {0}, second[D * D][M] = {0};
        EACH(a, M) EACH(i, D) EACH(j, D) EACH(k, D) {
            first[a][i * D + j] += frame[(a * D + i) * D + k] * left[k * D + j];
            second[j * D + i][a] += frame[(a * D + i) * D + k] * right[k * D + j];
        }
        EACH(a, M) {
            double row[M] = {0};
            EACH(p, D * D) EACH(b, M) row[b] += first[a][p] * second[p][b];
            EACH(b, M) out[a * M + b] = row[b];
        }
    }
}
