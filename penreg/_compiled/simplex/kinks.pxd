# The exact minimum of a convex piecewise-quadratic function along a ray: a weighted median of its kinks.

from libc.math cimport INFINITY


cdef struct Kink:
    double step  # how far along the ray it lies
    double jump  # how much the slope rises there
    Py_ssize_t term


cdef struct Stop:
    double step  # infinite if the function falls without end
    Py_ssize_t term  # the kink at which it stops, or -1 between kinks
    Py_ssize_t passed  # this many kinks were crossed, and are now the last of the array


cdef inline void sift(Kink* heap, Py_ssize_t count, Py_ssize_t parent) noexcept nogil:
    cdef Kink sinking = heap[parent]
    cdef Py_ssize_t child = 2 * parent + 1
    while child < count:
        if child + 1 < count:
            child += heap[child + 1].step < heap[child].step
        if heap[child].step >= sinking.step:
            break
        heap[parent] = heap[child]
        parent, child = child, 2 * child + 1
    heap[parent] = sinking


cdef inline Stop descend(Kink* kinks, Py_ssize_t count, double slope, double curvature, double flat) noexcept nogil:
    """Cross kinks, nearest first, until the slope is above -flat. A heap spares sorting those never reached."""
    cdef Py_ssize_t i, left = count
    cdef Kink nearest
    for i in range(count // 2 - 1, -1, -1):
        sift(kinks, count, i)
    while left:
        nearest = kinks[0]
        if slope + curvature * nearest.step >= -flat:
            return Stop(min(nearest.step, -slope / curvature), -1, count - left)
        slope += nearest.jump
        if slope + curvature * nearest.step >= -flat:
            return Stop(nearest.step, nearest.term, count - left)
        left -= 1
        kinks[0] = kinks[left]
        kinks[left] = nearest
        sift(kinks, left, 0)
    return Stop(-slope / curvature if curvature > 0 else INFINITY, -1, count - left)
