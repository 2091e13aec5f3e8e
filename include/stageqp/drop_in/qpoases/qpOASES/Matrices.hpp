// qpOASES's matrix classes, as ways to hand over H and A. They have no arithmetic.
#ifndef STAGEQP_QPOASES_MATRICES_HPP
#define STAGEQP_QPOASES_MATRICES_HPP

#include "Utils.hpp"

#include <vector>

namespace qpOASES {
namespace stageqp_layer {

// A view of the caller's arrays.
class MatrixView {
public:
    enum Storage { DENSE_ROWS, SPARSE_COLUMNS, SPARSE_ROWS };

    // Nothing needs the places of the diagonal, so there is no array to return.
    sparse_int_t *createDiagInfo() { return nullptr; }
    void setVal(const real_t *values) { values_ = values; }

    // The present values, row after row; null if the shape is another or an index is out of range.
    const real_t *as_array(int_t rows, int_t cols) {
        if (rows != rows_ || cols != cols_)
            return nullptr;
        if (!values_ && !array_.empty())
            return array_.data();
        if (storage_ == DENSE_ROWS && (stride_ == cols_ || !values_))
            return values_;
        return expand() ? array_.data() : nullptr;
    }

protected:
    void view_dense(int_t rows, int_t cols, int_t stride, const real_t *values) {
        rows_ = rows;
        cols_ = cols;
        stride_ = stride;
        values_ = values;
    }

    // A sparse matrix that is made from a dense array does not need that array afterwards.
    void copy_dense(int_t rows, int_t cols, int_t stride, const real_t *values) {
        view_dense(rows, cols, stride, values);
        expand();
        values_ = nullptr;
    }

    void view_sparse(Storage storage, int_t rows, int_t cols, const sparse_int_t *starts, const sparse_int_t *indices,
                     const real_t *values) {
        view_dense(rows, cols, 0, values);
        storage_ = storage;
        starts_ = starts;
        indices_ = indices;
    }

private:
    real_t &at(int_t row, int_t col) { return array_[size_t(row) * size_t(cols_) + size_t(col)]; }

    bool expand() {
        array_.assign(size_t(rows_) * size_t(cols_), 0);
        if (storage_ != DENSE_ROWS)
            return expand_sparse();
        for (int_t row = 0; row < rows_; row++)
            for (int_t col = 0; col < cols_; col++)
                at(row, col) = values_[size_t(row) * size_t(stride_) + size_t(col)];
        return true;
    }

    bool expand_sparse() {
        const bool by_rows = storage_ == SPARSE_ROWS;
        for (int_t line = 0; line < (by_rows ? rows_ : cols_); line++) {
            for (sparse_int_t k = starts_[line]; k < starts_[line + 1]; k++) {
                if (indices_[k] < 0 || indices_[k] >= (by_rows ? cols_ : rows_))
                    return false;
                (by_rows ? at(line, indices_[k]) : at(indices_[k], line)) += values_[k];
            }
        }
        return true;
    }

    Storage storage_ = DENSE_ROWS;
    int_t rows_ = 0;
    int_t cols_ = 0;
    int_t stride_ = 0;
    const sparse_int_t *starts_ = nullptr;
    const sparse_int_t *indices_ = nullptr;
    const real_t *values_ = nullptr;
    std::vector<real_t> array_;
};

} // namespace stageqp_layer

class Matrix : public stageqp_layer::MatrixView {
public:
    STAGEQP_TAGGED_DEFAULTS(Matrix);
};

// It holds both triangles.
class SymmetricMatrix : public Matrix {
public:
    STAGEQP_TAGGED_DEFAULTS(SymmetricMatrix);
};

class DenseMatrix : public Matrix {
public:
    STAGEQP_TAGGED_DEFAULTS(DenseMatrix);
    STAGEQP_TAGGED DenseMatrix(int_t rows, int_t cols, int_t stride, const real_t *values) {
        view_dense(rows, cols, stride, values);
    }
};

class SymDenseMat : public SymmetricMatrix {
public:
    STAGEQP_TAGGED_DEFAULTS(SymDenseMat);
    STAGEQP_TAGGED SymDenseMat(int_t rows, int_t cols, int_t stride, const real_t *values) {
        view_dense(rows, cols, stride, values);
    }
};

class SparseMatrix : public Matrix {
public:
    STAGEQP_TAGGED_DEFAULTS(SparseMatrix);
    STAGEQP_TAGGED SparseMatrix(int_t rows, int_t cols, int_t stride, const real_t *values) {
        copy_dense(rows, cols, stride, values);
    }
    STAGEQP_TAGGED SparseMatrix(int_t rows, int_t cols, const sparse_int_t *row_indices, const sparse_int_t *col_starts,
                                const real_t *values) {
        view_sparse(SPARSE_COLUMNS, rows, cols, col_starts, row_indices, values);
    }
};

class SparseMatrixRow : public Matrix {
public:
    STAGEQP_TAGGED_DEFAULTS(SparseMatrixRow);
    STAGEQP_TAGGED SparseMatrixRow(int_t rows, int_t cols, int_t stride, const real_t *values) {
        copy_dense(rows, cols, stride, values);
    }
    STAGEQP_TAGGED SparseMatrixRow(int_t rows, int_t cols, const sparse_int_t *row_starts,
                                   const sparse_int_t *col_indices, const real_t *values) {
        view_sparse(SPARSE_ROWS, rows, cols, row_starts, col_indices, values);
    }
};

class SymSparseMat : public SymmetricMatrix {
public:
    STAGEQP_TAGGED_DEFAULTS(SymSparseMat);
    STAGEQP_TAGGED SymSparseMat(int_t rows, int_t cols, int_t stride, const real_t *values) {
        copy_dense(rows, cols, stride, values);
    }
    STAGEQP_TAGGED SymSparseMat(int_t rows, int_t cols, const sparse_int_t *row_indices, const sparse_int_t *col_starts,
                                const real_t *values) {
        view_sparse(SPARSE_COLUMNS, rows, cols, col_starts, row_indices, values);
    }
};

} // namespace qpOASES

#endif
