! lrhb for Fortran 2003, over the functions of lrhb.h.
!
!     gfortran program.f90 $(lrhb flags)
!
! Each procedure sets stat to lrhb_ok or to one of the other codes, and then solver%message says why.
module lrhb
  use, intrinsic :: iso_c_binding
  implicit none
  private

  integer, parameter, public :: lrhb_ok = 0, lrhb_bad_argument = 1, lrhb_file_error = 2, lrhb_no_solver = 3, &
    lrhb_failed = 4
  integer, parameter :: dp = c_double, long = c_int64_t

  ! What is needed at a point. The constraints are needed whenever f is, and their Jacobian whenever the gradient is.
  type, public :: lrhb_request
    logical :: finished = .true., needs_f = .false., needs_g = .false.
  end type

  ! status has the values of lrhb.Status, and is -1 before the end.
  type, public :: lrhb_summary
    real(dp) :: f = 0, optimality = 0, violation = 0
    integer(long) :: nit = 0, nfev = 0, njev = 0
    integer :: status = -1
    logical :: success = .false.
    character(len=512) :: message = ''
  end type

  ! n, rows and m count the variables, the linear constraints and the nonlinear ones. Do not copy a solver.
  type, public :: lrhb_solver
    type(c_ptr), private :: handle = c_null_ptr
    integer(long) :: n = 0, rows = 0, m = 0
    character(len=1024) :: message = ''
  contains
    procedure :: create, set_linear, set_nonlinear, ask, tell, save, load, destroy
    procedure :: result => get_result
    procedure, private :: set_real, set_integer, set_logical, set_text, set_vector
    generic :: set => set_real, set_integer, set_logical, set_text, set_vector
  end type

  type, bind(c) :: c_summary
    real(dp) :: f, optimality, violation
    integer(long) :: nit, nfev, njev
    integer(c_int32_t) :: status, success
    character(kind=c_char) :: message(512)
  end type

  ! A contiguous copy of an optional array, for C.
  type :: copy
    real(dp), allocatable :: values(:)
  end type

  interface
    type(c_ptr) function c_error() bind(c, name='lrhb_error')
      import
    end function
    integer(c_int) function c_create(solver, method, n, x0, lower, upper) bind(c, name='lrhb_create')
      import
      type(c_ptr), intent(out) :: solver
      character(kind=c_char), intent(in) :: method(*)
      integer(long), value :: n
      real(dp), intent(in) :: x0(*)
      type(c_ptr), value :: lower, upper
    end function
    integer(c_int) function c_set_number(solver, name, number) bind(c, name='lrhb_set_number')
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: name(*)
      real(dp), value :: number
    end function
    integer(c_int) function c_set_text(solver, name, text) bind(c, name='lrhb_set_text')
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: name(*), text(*)
    end function
    integer(c_int) function c_set_vector(solver, name, values) bind(c, name='lrhb_set_vector')
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: name(*)
      real(dp), intent(in) :: values(*)
    end function
    integer(c_int) function c_set_linear(solver, rows, a, lower, upper) bind(c, name='lrhb_set_linear')
      import
      type(c_ptr), value :: solver, lower, upper
      integer(long), value :: rows
      real(dp), intent(in) :: a(*)
    end function
    integer(c_int) function c_set_nonlinear(solver, m, lower, upper) bind(c, name='lrhb_set_nonlinear')
      import
      type(c_ptr), value :: solver, lower, upper
      integer(long), value :: m
    end function
    integer(c_int) function c_ask(solver, x, needs) bind(c, name='lrhb_ask')
      import
      type(c_ptr), value :: solver
      real(dp), intent(inout) :: x(*)
      integer(c_int), intent(out) :: needs
    end function
    integer(c_int) function c_tell(solver, f, g, c, jc) bind(c, name='lrhb_tell')
      import
      type(c_ptr), value :: solver, f, g, c, jc
    end function
    integer(c_int) function c_result(solver, summary, x, g, multipliers) bind(c, name='lrhb_result')
      import
      type(c_ptr), value :: solver
      type(c_summary), intent(out) :: summary
      real(dp), intent(out) :: x(*), g(*), multipliers(*)
    end function
    integer(c_int) function c_save(solver, path) bind(c, name='lrhb_save')
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: path(*)
    end function
    integer(c_int) function c_load(solver, path) bind(c, name='lrhb_load')
      import
      type(c_ptr), intent(out) :: solver
      character(kind=c_char), intent(in) :: path(*)
    end function
    integer(c_int) function c_sizes(solver, n, rows, m) bind(c, name='lrhb_sizes')
      import
      type(c_ptr), value :: solver
      integer(long), intent(inout) :: n, rows, m
    end function
    subroutine c_destroy(solver) bind(c, name='lrhb_destroy')
      import
      type(c_ptr), value :: solver
    end subroutine
  end interface

contains

  ! method is 'lrhb', 'bopt', 'gss' or 'sqp'. A bound that is left out, or is infinite or huge(), does not apply.
  subroutine create(self, method, x0, stat, lower, upper)
    class(lrhb_solver), intent(inout) :: self
    character(len=*), intent(in) :: method
    real(dp), intent(in) :: x0(:)
    integer, intent(out) :: stat
    real(dp), intent(in), optional :: lower(:), upper(:)
    type(copy), target :: low, high
    call self%destroy()
    call copy_sides(self, size(x0, kind=long), lower, upper, low, high, stat)
    if (stat /= lrhb_ok) return
    call finish(self, c_create(self%handle, to_c(method), size(x0, kind=long), x0, at(low), at(high)), stat)
  end subroutine

  ! Before the first tell: an option of the method's Python class, by its name.
  subroutine set_real(self, name, value, stat)
    class(lrhb_solver), intent(inout) :: self
    character(len=*), intent(in) :: name
    real(dp), intent(in) :: value
    integer, intent(out) :: stat
    call finish(self, c_set_number(self%handle, to_c(name), value), stat)
  end subroutine

  subroutine set_integer(self, name, value, stat)
    class(lrhb_solver), intent(inout) :: self
    character(len=*), intent(in) :: name
    integer, intent(in) :: value
    integer, intent(out) :: stat
    call self%set_real(name, real(value, dp), stat)
  end subroutine

  subroutine set_logical(self, name, value, stat)
    class(lrhb_solver), intent(inout) :: self
    character(len=*), intent(in) :: name
    logical, intent(in) :: value
    integer, intent(out) :: stat
    call self%set_integer(name, merge(1, 0, value), stat)
  end subroutine

  subroutine set_text(self, name, value, stat)
    class(lrhb_solver), intent(inout) :: self
    character(len=*), intent(in) :: name, value
    integer, intent(out) :: stat
    call finish(self, c_set_text(self%handle, to_c(name), to_c(value)), stat)
  end subroutine

  subroutine set_vector(self, name, value, stat)
    class(lrhb_solver), intent(inout) :: self
    character(len=*), intent(in) :: name
    real(dp), intent(in) :: value(:)
    integer, intent(out) :: stat
    stat = lrhb_ok
    call check_size(self, name, size(value, kind=long), self%n, stat)
    if (stat == lrhb_ok) call finish(self, c_set_vector(self%handle, to_c(name), value), stat)
  end subroutine

  ! Before the first tell, for 'gss' and 'sqp': lower <= matmul(a, x) <= upper.
  subroutine set_linear(self, a, stat, lower, upper)
    class(lrhb_solver), intent(inout) :: self
    real(dp), intent(in) :: a(:, :)
    integer, intent(out) :: stat
    real(dp), intent(in), optional :: lower(:), upper(:)
    type(copy), target :: low, high
    call copy_sides(self, size(a, 1, long), lower, upper, low, high, stat)
    call check_size(self, 'a row of a', size(a, 2, long), self%n, stat)
    if (stat /= lrhb_ok) return
    call finish(self, c_set_linear(self%handle, size(a, 1, long), transpose(a), at(low), at(high)), stat)
  end subroutine

  ! Before the first tell, for 'sqp': lower <= c <= upper, for the m values c that you tell.
  subroutine set_nonlinear(self, m, stat, lower, upper)
    class(lrhb_solver), intent(inout) :: self
    integer, intent(in) :: m
    integer, intent(out) :: stat
    real(dp), intent(in), optional :: lower(:), upper(:)
    type(copy), target :: low, high
    call copy_sides(self, int(m, long), lower, upper, low, high, stat)
    if (stat == lrhb_ok) call finish(self, c_set_nonlinear(self%handle, int(m, long), at(low), at(high)), stat)
  end subroutine

  ! The next point. After an error the request is finished too.
  subroutine ask(self, x, request, stat)
    class(lrhb_solver), intent(inout) :: self
    real(dp), intent(inout) :: x(:)
    type(lrhb_request), intent(out) :: request
    integer, intent(out) :: stat
    integer(c_int) :: needs
    stat = lrhb_ok
    call check_size(self, 'x', size(x, kind=long), self%n, stat)
    if (stat /= lrhb_ok) return
    call finish(self, c_ask(self%handle, x, needs), stat)
    request = lrhb_request(needs == 0, btest(needs, 0), btest(needs, 1))
  end subroutine

  ! Leave out what you have not computed. jc(i, j) is the derivative of c(i) by x(j).
  subroutine tell(self, stat, f, g, c, jc)
    class(lrhb_solver), intent(inout) :: self
    integer, intent(out) :: stat
    real(dp), intent(in), optional :: f, g(:), c(:), jc(:, :)
    type(copy), target :: of_f, of_g, of_c, of_jc
    stat = lrhb_ok
    if (present(f)) call copy_of(self, 'f', 1_long, of_f, stat, [f])
    call copy_of(self, 'g', self%n, of_g, stat, g)
    call copy_of(self, 'c', self%m, of_c, stat, c)
    if (present(jc)) then
      call check_size(self, 'a column of jc', size(jc, 1, long), self%m, stat)
      call copy_of(self, 'jc', self%m * self%n, of_jc, stat, [transpose(jc)])
    end if
    if (stat == lrhb_ok) call finish(self, c_tell(self%handle, at(of_f), at(of_g), at(of_c), at(of_jc)), stat)
  end subroutine

  ! Before the end, that of the best point so far. multipliers are the linear constraints' and then the others'.
  subroutine get_result(self, summary, stat, x, g, multipliers)
    class(lrhb_solver), intent(inout) :: self
    type(lrhb_summary), intent(out) :: summary
    integer, intent(out) :: stat
    real(dp), intent(out), optional :: x(:), g(:), multipliers(:)
    real(dp), allocatable :: own_x(:), own_g(:), own_multipliers(:)
    type(c_summary) :: s
    stat = lrhb_ok
    if (present(x)) call check_size(self, 'x', size(x, kind=long), self%n, stat)
    if (present(g)) call check_size(self, 'g', size(g, kind=long), self%n, stat)
    if (present(multipliers)) call check_size(self, 'multipliers', size(multipliers, kind=long), self%rows + self%m, stat)
    if (stat /= lrhb_ok) return
    allocate (own_x(self%n), own_g(self%n), own_multipliers(self%rows + self%m))
    call finish(self, c_result(self%handle, s, own_x, own_g, own_multipliers), stat)
    if (stat /= lrhb_ok) return
    summary = lrhb_summary(s%f, s%optimality, s%violation, s%nit, s%nfev, s%njev, s%status, s%success /= 0, '')
    call from_c(s%message, summary%message)
    if (present(x)) x = own_x
    if (present(g)) g = own_g
    if (present(multipliers)) multipliers = own_multipliers
  end subroutine

  subroutine save(self, path, stat)
    class(lrhb_solver), intent(inout) :: self
    character(len=*), intent(in) :: path
    integer, intent(out) :: stat
    call finish(self, c_save(self%handle, to_c(path)), stat)
  end subroutine

  ! If it fails, the solver is as it was.
  subroutine load(self, path, stat)
    class(lrhb_solver), intent(inout) :: self
    character(len=*), intent(in) :: path
    integer, intent(out) :: stat
    type(c_ptr) :: loaded
    integer(c_int) :: code
    code = c_load(loaded, to_c(path))
    if (code == lrhb_ok) then
      call self%destroy()
      self%handle = loaded
    end if
    call finish(self, code, stat)
  end subroutine

  subroutine destroy(self)
    class(lrhb_solver), intent(inout) :: self
    call c_destroy(self%handle)
    self%handle = c_null_ptr
    self%n = 0
    self%rows = 0
    self%m = 0
  end subroutine

  ! Between Fortran and C

  subroutine finish(self, code, stat)
    class(lrhb_solver), intent(inout) :: self
    integer(c_int), intent(in) :: code
    integer, intent(out) :: stat
    character(kind=c_char), pointer :: text(:)
    stat = code
    self%message = ''
    if (stat == lrhb_ok) then
      stat = c_sizes(self%handle, self%n, self%rows, self%m)
    else
      call c_f_pointer(c_error(), text, [len(self%message)])
      call from_c(text, self%message)
    end if
  end subroutine

  subroutine check_size(self, name, given, wanted, stat)
    class(lrhb_solver), intent(inout) :: self
    character(len=*), intent(in) :: name
    integer(long), intent(in) :: given, wanted
    integer, intent(inout) :: stat
    if (stat /= lrhb_ok .or. given == wanted) return
    stat = lrhb_bad_argument
    write (self%message, '(2a, i0, a, i0)') name(:min(len(name), 100)), ' has ', given, ' entries, but must have ', wanted
  end subroutine

  subroutine copy_of(self, name, wanted, held, stat, values)
    class(lrhb_solver), intent(inout) :: self
    character(len=*), intent(in) :: name
    integer(long), intent(in) :: wanted
    type(copy), intent(out) :: held
    integer, intent(inout) :: stat
    real(dp), intent(in), optional :: values(:)
    if (.not. present(values)) return
    call check_size(self, name, size(values, kind=long), wanted, stat)
    if (stat /= lrhb_ok .or. wanted == 0) return
    allocate (held%values(wanted))
    held%values(:) = values
  end subroutine

  subroutine copy_sides(self, wanted, lower, upper, low, high, stat)
    class(lrhb_solver), intent(inout) :: self
    integer(long), intent(in) :: wanted
    real(dp), intent(in), optional :: lower(:), upper(:)
    type(copy), intent(out) :: low, high
    integer, intent(out) :: stat
    stat = lrhb_ok
    call copy_of(self, 'lower', wanted, low, stat, lower)
    call copy_of(self, 'upper', wanted, high, stat, upper)
  end subroutine

  type(c_ptr) function at(held)
    type(copy), intent(in), target :: held
    at = c_null_ptr
    if (allocated(held%values)) at = c_loc(held%values(1))
  end function

  pure function to_c(text)
    character(len=*), intent(in) :: text
    character(len=len_trim(text) + 1, kind=c_char) :: to_c
    to_c = trim(text)//c_null_char
  end function

  pure subroutine from_c(characters, text)
    character(kind=c_char), intent(in) :: characters(:)
    character(len=*), intent(out) :: text
    integer :: i
    text = ''
    do i = 1, min(size(characters), len(text))
      if (characters(i) == c_null_char) exit
      text(i:i) = characters(i)
    end do
  end subroutine

end module lrhb
