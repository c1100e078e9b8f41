"""A downlink with a reconfigurable surface, from its objective to an exported network."""

import torch

import unfold


class Surface(unfold.SmoothProblem):
    """The sum rate of y = (direct + reflected diag(phases) incident) V s + n, at unit noise."""

    axes = {"direct": "user tx", "incident": "element tx", "reflected": "user element"}

    def variables(self) -> dict[str, unfold.Set]:
        n = self.sizes
        return {"precoder": unfold.Ball(n["tx"], n["user"]), "phases": unfold.Phases(n["element"])}

    def objective_of(self, precoder: torch.Tensor, phases: torch.Tensor) -> torch.Tensor:
        channel = self.direct + (self.reflected * phases[:, None]) @ self.incident
        power = (channel @ precoder).abs().square()  # [B, user, beam]
        signal = power.diagonal(dim1=1, dim2=2)
        return (1 + signal / (power.sum(2) - signal + 1)).log2().sum(1)


torch.manual_seed(0)
data = Surface(*(torch.randn(2304, *x, dtype=torch.cfloat) for x in ((4, 4), (16, 4), (4, 16))))
if __name__ == "__main__":
    net = unfold.train(unfold.Unrolled(unfold.GradientAscent(), layers=10), data[:2048], steps=300)
    print(unfold.evaluate({"network": net}, data[2048:], iterations=20))
    unfold.export(net, data, "surface.c")
