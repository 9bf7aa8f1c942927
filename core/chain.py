"""The stages of one stream, in their order: balance, analyse, add to the temporal state, render."""

from functools import partial

from .analysis.balancing import Balancer
from .colour.sensor import SensorColour
from .denoised import Denoised
from .frame import Frame
from .methods.method import Method
from .motion.registration import Registration
from .planes.layout import DemosaicedLayout

_NOISE_EVERY_FRAMES = 4
_FROZEN = 2.5  # the least ratio of grain to noise that is worth telling of


class Chain:
    """One stream's stages. `stated` is what is known of the sensor's colours."""

    def __init__(self, method: Method, stated: SensorColour) -> None:
        self.method, self._analyser, self._frames = method, method.analyser, method.window.frames
        self._context, self.effort_cut = method.window.context, 0
        self.layout = layout = self._context.layout
        self._balancer = Balancer(layout, stated) if isinstance(layout, DemosaicedLayout) else None
        self._added = self._rendered = self._context.first_number  # the numbers of the next

    @property
    def next_number(self) -> int:
        return self._analyser.next_number

    def push(
        self, frame: Frame, sigma: float | None, strength: float, registration: Registration | None, hurry: bool
    ) -> list[Denoised]:
        """Take a frame. In a `hurry`, it is analysed while the picture that was due before it is rendered."""
        self._analyser.learn()
        analyse, due = partial(self._analyser.add, frame, sigma, strength, registration), self._due
        results = self._balance(self._balancer, frame, sigma) if self._balancer else []

        def analyse_and_learn() -> None:
            analyse()
            self._analyser.learn()

        if hurry and self._analyser.is_settled:
            self._context.workers.run([lambda: results.extend(self._render_until(due)), analyse_and_learn])
            return results
        analyse()
        return results + self._render_until(due + 1)

    def flush(self) -> list[Denoised]:
        self._analyser.learn()
        results = self._render_until(self._due)
        while self._rendered < self.next_number:
            if self._balancer and (merged := self._frames.get(self._rendered + self.method.lead)):
                self._balancer.follow(merged.frame, merged.number)
                self._apply_balance(self._balancer)
            results += self._render_until(self._rendered + 1)
        return results

    @property
    def _due(self) -> int:
        """The frame that can be rendered once the next has come."""
        return self.next_number - self.method.delay

    def _balance(self, balancer: Balancer, frame: Frame, sigma: float | None) -> list[Denoised]:
        """Follow the light, before this frame is added. Returns the results that were overdue, if the gains change."""
        method, model = self.method, self._analyser.noise_model
        with self._context.stopwatch("prepare"):
            # Pieces can equal the whole only where the noise is known. Then each epoch's gains owe nothing to the last.
            is_first_of_epoch = method.window.epochs.begins_at(self.next_number + method.reach)
            is_known = model.is_known(frame, sigma)
            if restarts := not self._frames or (is_first_of_epoch and is_known):
                balancer.restart(frame, self.next_number)
            else:  # by the next to be merged, since those before a change of light still need the old gains
                merged = self._frames.get(self._due + method.lead)
                balancer.follow(merged.frame if merged else frame, self._due + method.lead)
            is_due = self.next_number % _NOISE_EVERY_FRAMES == _NOISE_EVERY_FRAMES - 1
            if is_known and (restarts or is_due):
                balancer.follow_noise(model.known_line(frame, sigma))
            elif is_due and self._analyser.is_settled:
                balancer.follow_noise(model.line_of(self._frames[self.next_number - 1].noise.profile))
        overdue = self._render_until(self._due) if balancer.balancing.balance != model.balancing.balance else []
        self._apply_balance(balancer)
        return overdue

    def _apply_balance(self, balancer: Balancer) -> None:
        """What the stages remember moves with the gains, so no step shows in a result."""
        old, new = self._analyser.noise_model.balancing.balance, balancer.balancing.balance
        self._analyser.use_balancing(balancer.balancing)
        if new != old and self._frames:
            self.method.rebalance(old, new)
            self._analyser.revisit()

    def _add_for(self, number: int) -> None:
        """Add the frames that this one's picture draws on."""
        while self._added <= number + self.method.delay and self._added in self._frames:
            self.method.add(self._frames[self._added], self.method.effort_cut_for(self.effort_cut))
            self._added += 1

    def _render_until(self, end: int) -> list[Denoised]:
        method, results = self.method, []
        while self._rendered < end:
            analysed, effort_cut = self._frames[self._rendered], method.effort_cut_for(self.effort_cut)
            self._add_for(analysed.number)
            made = method.render(analysed, effort_cut)
            frozen_sigma = analysed.grain_sigma if analysed.grain_sigma > _FROZEN * made.sigma else 0.0
            result = Denoised(
                analysed.frame, made.pixels, made.sigma, made.weights, made.weight_px * self.layout.pixel_px,
                effort_cut, made.demosaiced, frozen_sigma=frozen_sigma,
            )  # fmt: skip
            results.append(result)
            self._rendered += 1
        return results
