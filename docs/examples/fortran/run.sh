#!/bin/sh
# Builds each driver, runs it, and compares the tables with that of L-BFGS-B. The files go to the folder $1.
# It needs gfortran and L-BFGS-B 3.0 (apt install gfortran liblbfgsb-dev), and pip install ".[fortran]".
set -eu
here=$(cd "$(dirname "$0")" && pwd)
mkdir -p "${1:?give a folder to build in}"
cd "$1"

gfortran -O2 "$here/aquifer.f90" "$here/old_driver.f90" -llbfgsb -o old_driver
./old_driver >old.txt

# The same program, with another link line.
gfortran -O2 "$here/aquifer.f90" "$here/old_driver.f90" $(lrhb flags) -o relinked
./relinked >relinked.txt
lrhb compare old.txt relinked.txt --strict

gfortran -O2 "$here/aquifer.f90" "$here/modern_driver.f90" $(lrhb flags) -o modern_driver
./modern_driver
cc -O2 "$here/can.c" $(lrhb flags) -o can
./can

python -m numpy.f2py -c --backend meson -m simulation "$here/aquifer.f90" only: misfit limits : >f2py.log 2>&1 ||
    { cat f2py.log; exit 1; }
PYTHONPATH=. python "$here/new_driver.py" >new.txt

lrhb compare old.txt new.txt --strict
