"""Whole programs, linked as the manual says."""

import os
import shutil
import sys

import pytest

from lrhb.benchmark._command import main

# Two solves of a quartic. The caller stops the second itself.
OLD_DRIVER = """
program old
  implicit none
  print '(a)', 'first'
  call run(4, 1000)
  call run(7, 3)
  print '(a)', 'last'
contains
  subroutine run(n, most)
    integer, intent(in) :: n, most
    integer, parameter :: m = 5
    double precision :: x(n), l(n), u(n), g(n), f, dsave(29), wa(2*m*n + 5*n + 11*m*m + 8*m), seconds
    integer :: nbd(n), iwa(3*n), isave(44), i
    logical :: lsave(4)
    character(len=60) :: task, csave
    x = 0; nbd = 3; u = 2.5d0; task = 'START'
    do while (task(1:2) == 'FG' .or. task == 'NEW_X' .or. task == 'START')
      if (task == 'NEW_X' .and. isave(30) >= most) task = 'STOP: TOTAL NO. OF ITERATIONS EXCEEDS LIMIT'
      call setulb(n, m, x, l, u, nbd, f, g, 1d1, 1d-8, wa, iwa, task, 1, csave, lsave, isave, dsave)
      if (task(1:2) /= 'FG') cycle
      g = x - [(i, i = 1, n)]
      f = sum(g**2 + g**4)
      g = 2*g + 4*g**3
    end do
    call timer(seconds)
  end subroutine
end program
"""
TRAPS = "-ffpe-trap=invalid,zero,overflow", "-finit-real=snan"


def test_a_relinked_program_prints_and_tabulates_what_compare_reads(program, tmp_path, capsys):
    done = program(OLD_DRIVER, *TRAPS, compiler="gfortran")(LRHB_TABLE="table.txt")
    lines = done.stdout.splitlines()
    assert (done.returncode, done.stderr, lines[0], lines[-1]) == (0, "", "first", "last")
    assert "At iterate    0    f=  3.84000D+02    |proj g|=  2.50000D+00" in lines
    (tmp_path / "new.log").write_text(done.stdout)
    assert main(["compare", str(tmp_path / "new.log"), str(tmp_path / "table.txt"), "--tolerance", "0"]) == 0
    assert "Of 2 results: 2 same." in capsys.readouterr().out


def test_compare_reads_the_output_of_the_real_library(program, tmp_path, capsys):
    if not (os.environ.get("CI") or os.path.exists("/usr/share/doc/liblbfgsb-dev")):
        pytest.skip("the Fortran L-BFGS-B is not installed")
    source = OLD_DRIVER.replace("run(7, 3)", "run(100001, 1000)").replace("u = 2.5d0", "u = 1.5d0")
    source = source.replace("[(i, i = 1, n)]", "[(mod(i, 3), i = 1, n)]").replace(
        ", wa(2*m*n + 5*n + 11*m*m + 8*m)", ", wa(1600000)"
    )
    for name, libraries in (("old", {"libraries": ["-llbfgsb"]}), ("new", {})):
        (tmp_path / name).write_text(program(source, "-fno-automatic", compiler="gfortran", **libraries)().stdout)
    assert main(["compare", str(tmp_path / "old"), str(tmp_path / "new"), "--strict"]) == 0
    assert "| solve2  | 100001 | same " in capsys.readouterr().out


def test_a_missing_python_or_package_is_named_and_the_program_goes_on(program, tmp_path):
    run = program(OLD_DRIVER, compiler="gfortran")
    (tmp_path / "bare").write_text(f'#!/bin/sh\nexec "{sys.executable}" -S -c "import lrhb"\n')
    (tmp_path / "bare").chmod(0o755)
    for python, words in (("/no/python", "/no/python could not be run"), ("./bare", "No module named 'lrhb'")):
        done = run(LRHB_PYTHON=python)
        assert (done.returncode, done.stdout.split()) == (0, ["first", "last"])
        assert words in done.stderr


def test_the_module_checks_sizes_and_solves_under_constraints(program):
    source = """
    program modern
      use lrhb
      implicit none
      type(lrhb_solver) :: s
      type(lrhb_request) :: request
      type(lrhb_summary) :: summary
      double precision :: x(3) = 1, weights(3)
      integer :: stat
      call s%ask(x, request, stat); print '(i0)', stat
      call s%create('sqp', x, stat, lower=[0d0, 0d0]); print '(a)', trim(s%message)
      call s%create('sqp', x, stat, upper=[huge(x), huge(x), 9d0])
      call s%set('maxfun', -1, stat); print '(a)', trim(s%message)
      call s%set('x_scale', x, stat); call s%set('scaling', 'fixed', stat); call s%set('disp', .false., stat)
      call s%set_linear(reshape([0d0, 0d0, 1d0], [1, 3]), stat, lower=[2d0])
      call s%set_nonlinear(2, stat, upper=[2d0, 50d0])
      do
        call s%ask(x, request, stat)
        if (request%finished) exit
        call s%tell(stat, x(3) - x(1) - x(2), [-1d0, -1d0, 1d0], [x(1)**2 + x(2)**2, x(1)*x(3)], &
                    reshape([2*x(1), x(3), 2*x(2), 0d0, 0d0, x(1)], [2, 3]))
        call s%save('run', stat)
        call s%load('run', stat)
      end do
      call s%load('none', stat); print '(i0)', stat
      call s%result(summary, stat, x=x, multipliers=weights)
      print '(l1, 6f6.2)', summary%success, x, abs(weights)
    end program
    """
    done = program(source, "-std=f2003", "-fcheck=all", *TRAPS, compiler="gfortran")()
    assert done.stdout.splitlines() == [
        "1",
        "lower has 2 entries, but must have 3",
        "maxfun=-1.0: must be a number >= 0",
        "2",
        "T  1.00  1.00  2.00  1.00  0.50  0.00",
    ], done.stderr


SOLVE = r"""
#define _GNU_SOURCE
#include <fenv.h>
#include <lrhb.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

/* The minimiser of (x - centre)^2. `between` is called after each evaluation. */
static double solve(double centre, void (*between)(void)) {
    double x = 0.5;
    int needs;
    lrhb_solver *solver;
    if (lrhb_create(&solver, "lrhb", 1, &x, NULL, NULL)) return -1;
    while (lrhb_ask(solver, &x, &needs) == LRHB_OK && needs) {
        lrhb_tell(solver, &(double){(x - centre) * (x - centre)}, &(double){2 * (x - centre)}, NULL, NULL);
        if (between) between();
    }
    int code = lrhb_result(solver, NULL, &x, NULL, NULL);
    lrhb_destroy(solver);
    return code ? -code : x;
}
"""


def test_signals_rounding_threads_and_forks_are_the_programs_own(program):
    source = r"""
    static volatile int caught;
    static void handle(int number) { caught += number > 0; }
    static void signal_group(void) { kill(0, SIGINT), kill(0, SIGTERM); }
    static void *in_thread(void *x) { *(double *)x = solve(*(double *)x, NULL); return x; }
    int main(void) {
        setpgid(0, 0);
        sigaction(SIGINT, &(struct sigaction){.sa_handler = handle}, NULL);
        sigaction(SIGTERM, &(struct sigaction){.sa_handler = handle}, NULL);
        fesetround(FE_UPWARD);
        double x[] = {solve(2, signal_group), 3, 4};
        int is_kept = fegetround() == FE_UPWARD && signal(SIGINT, SIG_DFL) == handle;
        pthread_t threads[2];
        for (int i = 0; i < 2; i++) pthread_create(threads + i, NULL, in_thread, x + 1 + i);
        for (int i = 0; i < 2; i++) pthread_join(threads[i], NULL);
        int status, pid = fork();
        if (pid == 0) return (int)(solve(7, NULL) + 0.5);
        waitpid(pid, &status, 0);
        fesetround(FE_TONEAREST);
        printf("%d %d %.3f %.3f %.3f ", is_kept, caught > 0, x[0], x[1], x[2]);
        printf("%d %.3f", WEXITSTATUS(status), solve(5, NULL));
    }
    """
    assert program(SOLVE + source, "-Wl,--no-as-needed", "-lm")().stdout == "1 1 2.000 3.000 4.000 7 5.000"


@pytest.mark.skipif(sys.platform != "linux", reason="it finds the child in /proc")
def test_a_solver_that_is_killed_gives_an_error_and_the_next_one_works(program):
    source = r"""
    static void kill_children(void) {
        char path[99];
        int pid;
        sprintf(path, "/proc/self/task/%d/children", getpid());
        FILE *file = fopen(path, "r");
        if (!file) _exit(77);
        if (fscanf(file, "%d", &pid) == 1) kill(pid, SIGKILL);
    }
    int main(void) {
        printf("%.0f ", solve(2, kill_children));
        printf("%.3f", solve(2, NULL));
    }
    """
    if (done := program(SOLVE + source)()).returncode == 77:
        pytest.skip("this kernel does not list a process's children")
    assert done.stdout == "-3 2.000"


def test_each_rank_of_an_mpi_program_has_its_own_solver(program):
    source = r"""
    #include <mpi.h>
    static void meet(void) { MPI_Iprobe(MPI_ANY_SOURCE, 0, MPI_COMM_WORLD, &(int){0}, MPI_STATUS_IGNORE); }
    int main(void) {
        int rank;
        MPI_Init(NULL, NULL);
        MPI_Comm_rank(MPI_COMM_WORLD, &rank);
        double x = solve(2 + rank, meet), sum;
        MPI_Reduce(&x, &sum, 1, MPI_DOUBLE, MPI_SUM, 0, MPI_COMM_WORLD);
        if (rank == 0) printf("%.3f", sum);
        return MPI_Finalize();
    }
    """
    folders = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    compiler, launcher = (shutil.which(name, path=folders) or name for name in ("mpicc", "mpiexec"))
    done = program(SOLVE + source, compiler=compiler)(launcher, "-n", "2", **os.environ)
    assert (done.returncode, done.stdout) == (0, "5.000"), done.stderr


def test_the_flags_need_no_home_and_no_fortran(program, monkeypatch, capsys):
    monkeypatch.setenv("XDG_CACHE_HOME", os.devnull)
    monkeypatch.setenv("FC", "no-such-compiler")
    assert main(["flags"]) == 0
    run = program(
        SOLVE + 'int main(void) { printf("%.3f", solve(2, NULL)); }', libraries=capsys.readouterr().out.split()
    )
    assert run(PYTHONHOME="/nowhere").stdout == "2.000"
    assert main(["flags", "--fc", "no-such-compiler"]) == 2
