import os

import hypothesis

os.environ["MPLBACKEND"] = "Agg"

hypothesis.settings.register_profile(
  "seeded",
  derandomize=True,
  deadline=None,
  database=None,
  max_examples=int(os.environ.get("EXAMPLES", 60)),
  suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")
