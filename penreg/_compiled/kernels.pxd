from libc.stdint cimport int32_t

ctypedef const double* vector


cdef extern from "kernels.h" nogil:
    void add_constant(Py_ssize_t n, double constant, double* out)
    void add_scaled(Py_ssize_t n, double factor, vector x, double* out)
    void add_difference(Py_ssize_t n, double factor, vector x, vector y, double* out)
    double weighted_dot(Py_ssize_t n, vector w, vector x, vector y)
    double total(Py_ssize_t n, vector x)
    double centred_dot(Py_ssize_t n, vector x, double centre, vector y)
    void centred_dot4(Py_ssize_t n, vector* x, vector centre, vector y, double* out)
    void centred_dot4x4(Py_ssize_t n, vector* x, vector centre, vector* y, double* out)
    void dot4x3(Py_ssize_t n, vector* x, vector* y, double* out)
    void singles_dot4x3(Py_ssize_t n, const float** x, const float** y, float* out)
    void add_centred4(Py_ssize_t n, vector* x, vector centre, vector factor, double* out)
    void add_centred4x4(Py_ssize_t n, vector* x, vector centre, vector factor, double** out)
    void sparse_dot8(Py_ssize_t count, vector values, const int32_t* rows, vector table, double* out)
    void move_lanes(
        bint to_table, Py_ssize_t n, Py_ssize_t width, int count, const int32_t** codes, vector values, double* rows,
        double* table
    )
    void set_lanes(Py_ssize_t n, Py_ssize_t depth, vector a, Py_ssize_t stride, double* rows)
    void add_from_lanes(Py_ssize_t n, Py_ssize_t depth, vector rows, vector shifts, double* out, Py_ssize_t stride)
    void raise_to_size(Py_ssize_t n, vector x, double* out)
    void set_weighted(Py_ssize_t n, vector x, double centre, double factor, vector w, double* out)
    void set_single(Py_ssize_t n, vector x, double centre, double factor, vector w, float* out)
    void add_single(Py_ssize_t n, double factor, const float* x, double* out)
    double single_dot(Py_ssize_t n, const float* x, vector y)
    double singles_dot(Py_ssize_t n, const float* x, const float* y)
    void column_sums(Py_ssize_t n, vector x, double centre, vector w, double* sum, double* squares)
    void add_row_sums(Py_ssize_t p, vector x, vector centre, double w, double* sum, double* squares)
    double squared_rows(Py_ssize_t n, vector y, vector w, vector eta, double* score)
    double logistic_rows(Py_ssize_t n, vector y, vector w, vector eta, double* score)
    double probit_rows(Py_ssize_t n, vector y, vector w, vector eta, double* score)
    double cloglog_rows(Py_ssize_t n, vector y, vector w, vector eta, double* score)
    double poisson_rows(Py_ssize_t n, vector y, vector log_y, vector w, vector eta, double* score)
    void set_exp(Py_ssize_t n, vector x, double* out)
    double dispersion_slope(Py_ssize_t n, double alpha, vector y, vector w, vector mean)
    double softmax_rows(
        Py_ssize_t n, Py_ssize_t classes, Py_ssize_t y_stride, Py_ssize_t stride, vector y, vector w, vector eta,
        double* score
    )
    double power_rows(Py_ssize_t n, double p, vector y, vector least, vector w, vector eta, double* score)
    double negative_binomial_rows(
        Py_ssize_t n, double theta, vector y, vector least, vector w, vector eta, double* score
    )
