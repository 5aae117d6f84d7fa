/* Algebra on arrays of N × N matrices. */

#include <math.h>

#define EACH(i, n) for (int i = 0; i < (n); i++)

/* Each block applied to its row. */
void times(long count, const double *blocks, const double *rows, double *restrict out) {
    for (long c = 0; c < count; c++, blocks += N * N, rows += N, out += N)
        EACH(i, N) {
            double sum = 0;
            EACH(j, N) sum += blocks[i * N + j] * rows[j];
            out[i] = sum;
        }
}

/* outer · inner · outerᵀ. The result may take the place of `inner`. */
void congruent(long count, const double *outer, const double *inner, double *out) {
    for (long c = 0; c < count; c++, outer += N * N, inner += N * N, out += N * N) {
        double half[N][N] = {0}, whole[N][N] = {0};
        EACH(i, N) EACH(k, N) EACH(j, N) half[i][j] += outer[i * N + k] * inner[k * N + j];
        EACH(i, N) EACH(k, N) EACH(j, N) whole[i][j] += outer[i * N + k] * half[j][k];
        EACH(i, N) EACH(j, N) out[j * N + i] = whole[i][j];
    }
}

/* vectors · diag(values) · vectorsᵀ. */
void compose(long count, const double *values, const double *vectors, double *restrict out) {
    for (long c = 0; c < count; c++, values += N, vectors += N * N, out += N * N)
        EACH(i, N) EACH(j, i + 1) {
            double sum = 0;
            EACH(k, N) sum += vectors[i * N + k] * values[k] * vectors[j * N + k];
            out[i * N + j] = out[j * N + i] = sum;
        }
}

/* Inverts positive definite blocks in place, by Gauss–Jordan elimination. */
void invert(long count, double *blocks) {
    for (long c = 0; c < count; c++, blocks += N * N)
        EACH(k, N) {
            double row[N], pivot = 1 / blocks[k * N + k];
            EACH(j, N) row[j] = (j == k ? 1 : blocks[k * N + j]) * pivot;
            EACH(i, N) {
                double factor = blocks[i * N + k];
                EACH(j, N)
                    blocks[i * N + j] = i == k ? row[j] : (j == k ? 0 : blocks[i * N + j]) - factor * row[j];
            }
        }
}

/* Divided differences of exp between each pair of a row's values. */
void exp_slopes(long count, const double *values, double *restrict out) {
    for (long c = 0; c < count; c++, values += N, out += N * N)
        EACH(i, N) {
            out[i * N + i] = exp(values[i]);
            EACH(j, i) {
                double gap = fabs(values[i] - values[j]), a = out[i * N + i], b = out[j * N + j];
                /* The series takes over where the difference would cancel. */
                double series = 1 - gap / 2 * (1 - gap / 3 * (1 - gap / 4 * (1 - gap / 5)));
                out[i * N + j] = out[j * N + i] = gap < 4e-3 ? fmax(a, b) * series : fabs(a - b) / gap;
            }
        }
}

/* Blocks whose rotations go side by side, so that they vectorise. */
#define LANES 8

static inline void rotate(double *restrict x, double *restrict y, const double *cosine,
                          const double *sine) {
    EACH(l, LANES) {
        double old = x[l];
        x[l] = cosine[l] * old - sine[l] * y[l];
        y[l] = sine[l] * old + cosine[l] * y[l];
    }
}

/* A sweep of Jacobi's rotations over the upper triangle of a. Says whether any was needed. */
static inline int sweep(double a[N][N][LANES], double v[N][N][LANES]) {
    int turned = 0;
    EACH(q, N) EACH(p, q) {
        double cosine[LANES], sine[LANES], needed[LANES], any = 0;
        EACH(l, LANES) {
            needed[l] = fabs(a[p][q][l]) > 1e-17 * (fabs(a[p][p][l]) + fabs(a[q][q][l])) ? 1.0 : 0.0;
            any += needed[l];
        }
        if (!any) continue;
        EACH(l, LANES) {
            double off = a[p][q][l], cot = (a[q][q][l] - a[p][p][l]) / (2 * off);
            double tan = copysign(1 / (fabs(cot) + sqrt(cot * cot + 1)), cot);
            tan = needed[l] ? tan : 0;
            cosine[l] = 1 / sqrt(tan * tan + 1), sine[l] = tan * cosine[l];
            a[p][p][l] -= tan * off, a[q][q][l] += tan * off, a[p][q][l] = 0;
        }
        EACH(k, N) {
            rotate(v[k][p], v[k][q], cosine, sine);
            if (k == p || k == q) continue;
            rotate(k < p ? a[k][p] : a[p][k], k < q ? a[k][q] : a[q][k], cosine, sine);
        }
        turned = 1;
    }
    return turned;
}

/* Ascending eigenvalues, and eigenvectors as columns, of symmetric blocks. Jacobi's rotations are
   accurate even where eigenvalues coincide or span many decades. */
void eigen(long count, const double *blocks, double *restrict values, double *restrict vectors) {
    for (long first = 0; first < count; first += LANES) {
        int lanes = count - first < LANES ? count - first : LANES;
        double a[N][N][LANES], v[N][N][LANES], sums[LANES] = {0};
        EACH(j, N) EACH(i, N) EACH(l, LANES) v[i][j][l] = i == j;
        EACH(l, LANES) EACH(j, N) EACH(i, j + 1)
            sums[l] += a[i][j][l] = blocks[((first + (l < lanes ? l : 0)) * N + j) * N + i];
        for (int sweeps = 0; sweeps < 30 && sweep(a, v); sweeps++) {}
        EACH(l, lanes) EACH(j, N) {
            int place = 0;
            EACH(i, N) place += (a[i][i][l] < a[j][j][l]) | ((a[i][i][l] == a[j][j][l]) & (i < j));
            if (!isfinite(sums[l])) place = j, a[j][j][l] = NAN;
            values[(first + l) * N + place] = a[j][j][l];
            EACH(i, N) vectors[((first + l) * N + i) * N + place] = v[i][j][l];
        }
    }
}
