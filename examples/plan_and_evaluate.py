"""Plans the paper's scenario, and shows what a tilt does to the plan if its weights stay fixed."""

from nullwing.controller.api import evaluate, load_scenario, plan

scenario = load_scenario()  # or load_scenario("mine.toml")
best = plan(scenario, seed=0)
print(f"planned: {best.secrecy_rate:.2f} of at most {best.upper_bound:.2f} bit/s/Hz")
for roll_deg in (0, 2, 10):
    result = evaluate(scenario, best, attitude_deg=(roll_deg, 0, best.heading_deg))
    print(f"rolled {roll_deg}°: {result.secrecy_rate:.2f}")
