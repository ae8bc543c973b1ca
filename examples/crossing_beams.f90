! Two pulsed beams cross in a void, at second order: limited slopes, an HLL flux and Heun's steps.
! For ever finer cells it prints the L1 error of the density, and how many cells left the set.
!
!   kershaw export K4 --language fortran
!   gfortran -O2 kershaw_k4.f90 examples/crossing_beams.f90 -o crossing_beams && ./crossing_beams
program crossing_beams
  use, intrinsic :: iso_fortran_env, only: wp => real64
  use kershaw_k4, only: order, isotropic, flux, speed_bounds, slope_factor, is_realizable, project
  implicit none
  real(wp), parameter :: final_time = 0.5_wp
  real(wp), parameter :: cfl = 0.45_wp ! up to 1/2, a step is a mean of realizable states
  real(wp), parameter :: margin = 1e-10_wp ! an isotropic part, so that rounding stays inside the set
  integer :: level

  do level = 0, 3
    call run(cells=100*2**level)
  end do

contains

  subroutine run(cells)
    integer, intent(in) :: cells
    real(wp) :: u(0:order, cells), start(0:order, cells), z(cells), dz, dt, error
    integer :: i, step, steps, outside

    dz = 1.0_wp/cells
    z = [((i - 0.5_wp)*dz, i = 1, cells)]
    steps = ceiling(final_time/(cfl*dz))
    dt = final_time/steps
    do i = 1, cells
      u(:, i) = exact(z(i), 0.0_wp)
      u(:, i) = (1 - margin)*u(:, i) + margin*u(0, i)*isotropic
    end do

    outside = 0
    do step = 1, steps
      start = u
      call euler_step(u, dt/dz, outside)
      call euler_step(u, dt/dz, outside)
      u = (start + u)/2
    end do

    error = 0
    do i = 1, cells
      start(:, i) = exact(z(i), final_time)
      error = error + abs(u(0, i) - start(0, i))*dz
    end do
    print '(a, i0, a, es8.2, a, i0)', "cells ", cells, ", error ", error, ", outside ", outside
  end subroutine run

  ! One forward step on a periodic grid. `outside` counts the cells that had to be repaired.
  subroutine euler_step(u, dt_over_dz, outside)
    real(wp), intent(inout) :: u(0:, :)
    real(wp), intent(in) :: dt_over_dz
    integer, intent(inout) :: outside
    real(wp), dimension(0:order, size(u, 2)) :: d, left, right, through
    integer :: i

    d = (cshift(u, 1, dim=2) - cshift(u, -1, dim=2))/4 ! from the mean to the right face
    do i = 1, size(u, 2)
      d(:, i) = slope_factor(u(:, i), d(:, i))*d(:, i)
    end do
    left = u + d ! the states on the two sides of each cell's right face
    right = cshift(u - d, 1, dim=2)
    do i = 1, size(u, 2)
      through(:, i) = hll_flux(left(:, i), right(:, i))
    end do
    u = u - dt_over_dz*(through - cshift(through, -1, dim=2))
    do i = 1, size(u, 2)
      if (is_realizable(u(:, i))) cycle
      outside = outside + 1
      u(:, i) = project(u(:, i))
    end do
  end subroutine euler_step

  function hll_flux(left, right) result(through)
    real(wp), intent(in) :: left(0:order), right(0:order)
    real(wp) :: through(0:order), lows(2), highs(2), low, high

    call speed_bounds(left, lows(1), highs(1))
    call speed_bounds(right, lows(2), highs(2))
    low = min(minval(lows), 0.0_wp)
    high = max(maxval(highs), 0.0_wp)
    through = (high*flux(left) - low*flux(right) + low*high*(right - left))/(high - low)
  end function hll_flux

  ! The moments of the two beams, each of which keeps its shape. They meet at t = 1/4.
  function exact(z, t) result(u)
    real(wp), intent(in) :: z, t
    real(wp) :: u(0:order)

    u = beam(z - 0.3_wp, t, mu=0.8_wp) + beam(z - 0.65_wp, t, mu=-0.6_wp)
  end function exact

  function beam(z, t, mu) result(u)
    real(wp), intent(in) :: z, t, mu
    real(wp) :: u(0:order)
    real(wp), parameter :: width = 0.06_wp
    integer :: n

    u = exp(-((z - mu*t)/width)**2)*[(mu**n, n = 0, order)]
  end function beam

end program crossing_beams
