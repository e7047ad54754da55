! The same problem through the module lrhb: no workspace, options by name, and a checkpoint.
program modern_driver
  use aquifer
  use lrhb
  implicit none
  integer, parameter :: n = 200
  type(lrhb_solver) :: solver
  type(lrhb_request) :: request
  type(lrhb_summary) :: summary
  double precision :: x(n), g(n), f, lower, upper, start
  integer :: stat

  call limits(lower, upper, start)
  x = start
  call solver%create('lrhb', x, stat, lower=spread(lower, 1, n), upper=spread(upper, 1, n))
  if (stat == lrhb_ok) call solver%set('maxfun', 1000, stat)
  do while (stat == lrhb_ok)
    call solver%ask(x, request, stat)
    if (request%finished) exit
    call misfit(n, x, f, g)
    call solver%tell(stat, f=f, g=g)
    if (stat == lrhb_ok) call solver%save('aquifer.lrhb', stat)
  end do
  if (stat == lrhb_ok) call solver%result(summary, stat, x=x)
  if (stat /= lrhb_ok) then
    print '(a)', trim(solver%message)
    stop 1
  end if
  print '(a, /, a, es17.10, a, i0, a)', trim(summary%message), 'f =', summary%f, ' after ', summary%nfev, ' evaluations'
  call solver%destroy()
end program modern_driver
