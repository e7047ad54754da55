cpdef double set_deadline(double time) noexcept
cpdef double seconds_left() noexcept
cpdef int check_deadline() except -1
