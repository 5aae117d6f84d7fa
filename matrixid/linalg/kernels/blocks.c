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

static inline void rotate(double *x, double *y, double cosine, double sine) {
    double old = *x;
    *x = cosine * old - sine * *y;
    *y = sine * old + cosine * *y;
}

/* Ascending eigenvalues, and eigenvectors as columns, of symmetric blocks. Jacobi's rotations are
   accurate even where eigenvalues coincide or span many decades. */
void eigen(long count, const double *blocks, double *restrict values, double *restrict vectors) {
    for (long c = 0; c < count; c++, blocks += N * N, values += N, vectors += N * N) {
        double a[N][N], v[N][N], sum = 0;
        EACH(i, N) EACH(j, N) sum += a[i][j] = blocks[i > j ? i * N + j : j * N + i], v[i][j] = i == j;
        for (int sweep = 0, turned = 1; turned && sweep < 30; sweep++) {
            turned = 0;
            EACH(q, N) EACH(p, q) {
                double off = a[p][q];
                if (!(fabs(off) > 1e-17 * (fabs(a[p][p]) + fabs(a[q][q])))) continue;
                double cot = (a[q][q] - a[p][p]) / (2 * off);
                double tan = (cot < 0 ? -1 : 1) / (fabs(cot) + sqrt(cot * cot + 1));
                double cosine = 1 / sqrt(tan * tan + 1), sine = tan * cosine;
                a[p][p] -= tan * off, a[q][q] += tan * off, a[p][q] = a[q][p] = 0, turned = 1;
                EACH(k, N) {
                    rotate(&v[k][p], &v[k][q], cosine, sine);
                    if (k == p || k == q) continue;
                    rotate(&a[k][p], &a[k][q], cosine, sine);
                    a[p][k] = a[k][p], a[q][k] = a[k][q];
                }
            }
        }
        EACH(j, N) {
            int place = 0;
            EACH(i, N) place += a[i][i] < a[j][j] || (a[i][i] == a[j][j] && i < j);
            if (!isfinite(sum)) place = j, a[j][j] = NAN;
            values[place] = a[j][j];
            EACH(i, N) vectors[i * N + place] = v[i][j];
        }
    }
}
