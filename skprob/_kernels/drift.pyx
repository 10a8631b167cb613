"""The daily steps of the Kalman filters that follow a farm's drift; see `operation._drift`."""

import numpy as np

from libc.math cimport INFINITY, exp, fabs, pow, sqrt

cdef enum:
    N = 4  # The numbers of a state.

cdef struct Day:
    const double* quantiles  # (n_rows, n_scores)
    const double* y
    const double* weights
    Py_ssize_t n_rows
    double lower
    double upper

cdef struct Place:
    Py_ssize_t below
    double share


cdef inline double clip(double value, double lowest, double highest) noexcept nogil:
    return min(max(value, lowest), highest)


cdef inline double read(const double* quantiles, Place place) noexcept nogil:
    cdef double low = quantiles[place.below]
    return low + place.share * (quantiles[place.below + 1] - low)


cdef inline double nearness(double share) noexcept nogil:
    """The sixth power, through which the ceiling acts."""
    cdef double held = clip(share, 0, 1), cube = held * held * held
    return cube * cube


cdef void solve(double[N][2 * N] system) noexcept nogil:
    """Turn the right half into the left half's inverse times it."""
    cdef int column, row, pivot, k
    cdef double factor
    for column in range(N):
        pivot = column
        for row in range(column + 1, N):
            if fabs(system[row][column]) > fabs(system[pivot][column]):
                pivot = row
        factor = system[pivot][column]
        for k in range(2 * N):
            system[pivot][k], system[column][k] = system[column][k], system[pivot][k] / factor
        for row in range(N):
            if row != column:
                factor = system[row][column]
                for k in range(2 * N):
                    system[row][k] -= factor * system[column][k]


CEILING_POWER = 6


cdef class Filters:
    """The constants of the filters. Each has the meaning that `operation._drift` gives it."""

    cdef const double[::1] scores, levels, level_scores, densities, log_trust, least, most
    cdef const double[:, ::1] kept
    cdef const double[:, :, ::1] noise
    cdef double longest_step, case_variance, least_spread, tie, judged_days, strictness, day_hours

    def __init__(
        self, *, scores, levels, level_scores, densities, log_trust, least, most, kept, noise,
        longest_step, case_variance, least_spread, tie, judged_days, strictness, day_hours,
    ):
        self.scores, self.levels, self.level_scores = scores, levels, level_scores
        self.densities, self.log_trust, self.least, self.most = densities, log_trust, least, most
        self.kept, self.noise, self.longest_step = kept, noise, longest_step
        self.case_variance, self.least_spread, self.tie = case_variance, least_spread, tie
        self.judged_days, self.strictness, self.day_hours = judged_days, strictness, day_hours

    def follow(
        self,
        const Py_ssize_t[::1] starts,
        const double[::1] elapsed,
        const double[:, ::1] quantiles,
        const double[::1] y,
        const double[::1] weights,
        bounds,
        double top,
        double[:, ::1] states,
        double[:, ::1] earlier_states,
        double[:, :, ::1] doubts,
        double[::1] regrets,
        double[::1] recent,
        double[::1] losses,
    ):
        """Learn days in turn, in place, and return the joint state after each.

        Day d has the rows from `starts[d]` to `starts[d + 1]`, in shares of `top`. It comes
        `elapsed[d]` days after the one before: 0 if it goes on with that. `recent` is the recent
        loss and its hours.
        """
        result = np.empty((elapsed.shape[0], N))
        cdef double[:, ::1] track = result
        cdef Day day
        cdef Py_ssize_t d, k
        day.lower, day.upper = bounds
        with nogil:
            for d in range(elapsed.shape[0]):
                day.quantiles, day.y = &quantiles[starts[d], 0], &y[starts[d]]
                day.weights, day.n_rows = &weights[starts[d]], starts[d + 1] - starts[d]
                if elapsed[d]:
                    self.judge(
                        day, &earlier_states[0, 0] if elapsed[d] == 1 else &states[0, 0], top,
                        &regrets[0], &recent[0], &losses[0],
                    )
                    self.wait(elapsed[d], states, earlier_states, doubts)
                for k in range(states.shape[0]):
                    self.correct(day, &states[k, 0], &doubts[k, 0, 0])
                self.join(&states[0, 0], &regrets[0], &track[d, 0])
        return result

    cdef void join(self, const double* states, const double* regrets, double* out) noexcept nogil:
        """The filters' states, averaged by trust."""
        cdef double trust, total = 0, highest = -INFINITY
        cdef Py_ssize_t k, i
        for k in range(self.log_trust.shape[0]):
            highest = max(highest, self.log_trust[k] - self.strictness * regrets[k])
        for i in range(N):
            out[i] = 0
        for k in range(self.log_trust.shape[0]):
            trust = exp(self.log_trust[k] - self.strictness * regrets[k] - highest)
            total += trust
            for i in range(N):
                out[i] += trust * states[k * N + i]
        for i in range(N):
            out[i] /= total

    cdef inline Place place(self, double score) noexcept nogil:
        cdef double place = (score - self.scores[0]) / (self.scores[1] - self.scores[0])
        # Written so that NaN too gives a place within the row.
        place = min(place, self.scores.shape[0] - 2 - 1e-9) if place > 1 else 1
        return Place(<Py_ssize_t>place, place - <Py_ssize_t>place)

    cdef double loss(self, Day day, const double* state) noexcept nogil:
        """The day's pinball loss under a state."""
        cdef double top = exp(state[0] + state[1]), spread = exp(state[3])
        cdef double share, forecast, error, total = 0
        cdef Py_ssize_t j, row
        cdef Place place
        for j in range(self.levels.shape[0]):
            place = self.place(state[2] + spread * self.level_scores[j])
            for row in range(day.n_rows):
                share = read(day.quantiles + row * self.scores.shape[0], place)
                forecast = share * exp(state[0] + state[1] * nearness(share))
                forecast = clip(min(forecast, top * max(share, 1.0)), day.lower, day.upper)
                error = day.y[row] - forecast
                total += day.weights[row] * error * (self.levels[j] - <double>(error < 0))
        return total / self.levels.shape[0]

    cdef void judge(
        self, Day day, const double* known, double top, double* regrets, double* recent,
        double* losses,
    ) noexcept nogil:
        """Judge the filters on what they knew for a day-ahead bid."""
        cdef double joint[N]
        cdef double unchanged[N]
        cdef double joint_loss, usual, hours = 0, memory = 1 - 1 / self.judged_days
        cdef Py_ssize_t k
        self.join(known, regrets, joint)
        joint_loss = self.loss(day, joint)
        for k in range(day.n_rows):
            hours += day.weights[k]
        recent[0], recent[1] = memory * recent[0] + joint_loss, memory * recent[1] + hours
        usual = self.day_hours * max(recent[0] / recent[1], self.tie / 10)
        for k in range(self.log_trust.shape[0]):
            regrets[k] = memory * regrets[k] + (self.loss(day, known + k * N) - joint_loss) / usual
        for k in range(N):
            unchanged[k] = 0
        losses[0] += self.loss(day, unchanged) * top
        losses[1] += joint_loss * top

    cdef void wait(
        self, double elapsed, double[:, ::1] states, double[:, ::1] earlier_states,
        double[:, :, ::1] doubts,
    ) noexcept nogil:
        """Let days pass: changes fade, and doubts grow."""
        cdef double kept[N]
        cdef Py_ssize_t k, i, j
        for k in range(states.shape[0]):
            for i in range(N):
                kept[i] = pow(self.kept[k, i], elapsed)
                earlier_states[k, i] = states[k, i]
                states[k, i] *= kept[i]
            for i in range(N):
                for j in range(N):
                    doubts[k, i, j] = doubts[k, i, j] * kept[i] * kept[j]
                    doubts[k, i, j] += self.noise[k, i, j] * min(elapsed, self.judged_days)

    cdef void weigh(
        self, Day day, const double* state, double* pulls, double[N][N] information
    ) noexcept nogil:
        """Add minus the gradient of the day's pinball loss, and its curvature."""
        cdef double level = exp(state[0]), top = exp(state[0] + state[1]), spread = exp(state[3])
        cdef double least = self.least_spread * level, run = 3 * (self.scores[1] - self.scores[0])
        cdef double share, near, gain, forecast, slope, y, density, weight, pull, curvature
        cdef double effects[N]
        cdef const double* quantiles
        cdef Py_ssize_t j, row, a, b
        cdef Place place
        for j in range(self.levels.shape[0]):
            place = self.place(state[2] + spread * self.level_scores[j])
            for row in range(day.n_rows):
                quantiles, y = day.quantiles + row * self.scores.shape[0], day.y[row]
                share = read(quantiles, place)
                near = nearness(share)
                gain = exp(state[0] + state[1] * near)
                forecast = share * gain
                if forecast > top * max(share, 1.0):
                    forecast, near, slope = top * max(share, 1.0), 1, 0
                else:
                    slope = (quantiles[place.below + 2] - quantiles[place.below - 1]) / run * gain
                    if share < 1:
                        slope *= max(1 + state[1] * 6 * near, 0.0)
                effects[0], effects[1] = forecast, forecast * near
                effects[2], effects[3] = slope, slope * spread * self.level_scores[j]

                density = self.densities[j] / sqrt(slope * spread * slope * spread + least * least)
                weight = density * day.weights[row] / self.case_variance
                pull = self.levels[j] - 0.5 + 0.5 * clip((y - forecast) / (self.tie * level), -1, 1)
                # Where forecast and measurement both lie on a bound, nothing is to be learned.
                if max(forecast, y) <= day.lower or min(forecast, y) >= day.upper - self.tie:
                    pull = 0
                # Far from the measurement the loss is straight, so a filter can jump at once.
                curvature = weight * density / max(density * fabs(y - forecast) / 2, 1.0)
                for a in range(N):
                    pulls[a] += effects[a] * (weight * pull)
                    for b in range(N):
                        information[a][b] += effects[a] * curvature * effects[b]

    cdef void correct(self, Day day, double* state, double* doubt) noexcept nogil:
        """One Newton step on the pinball loss, held back by the filter's doubt."""
        cdef double pulls[N]
        cdef double information[N][N]
        cdef double system[N][2 * N]
        cdef double step
        cdef int a, b, k
        for a in range(N):
            pulls[a] = 0
            for b in range(N):
                information[a][b] = 0
        self.weigh(day, state, pulls, information)
        for a in range(N):
            for b in range(N):
                system[a][b], system[a][N + b] = a == b, doubt[a * N + b]
                for k in range(N):
                    system[a][b] += doubt[a * N + k] * information[k][b]
        solve(system)
        for a in range(N):
            step = 0
            for b in range(N):
                doubt[a * N + b] = (system[a][N + b] + system[b][N + a]) / 2
                step += doubt[a * N + b] * pulls[b]
            step = clip(step, -self.longest_step, self.longest_step)
            state[a] = clip(state[a] + step, self.least[a], self.most[a])
