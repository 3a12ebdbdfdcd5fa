"""The night as one open-loop step with 57 inputs, against counted phases with feedback."""

import spmpc

counted = spmpc.OfficeZone().problem().replace(steps=423, runs=10)  # to 17:45 on the fifth day
lifted = spmpc.lift(counted)
print(
    f"The lifted period is {lifted.period}; its last step has {lifted.phases[-1].input.dim} inputs."
)

for name, problem in (("counted phases", counted), ("lifted night", lifted)):
    report = spmpc.simulate(problem).report
    print(f"{name}: {report.cost:.0f} kWh. {report.verdict}")
