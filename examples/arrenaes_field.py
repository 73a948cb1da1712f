"""Invert the radar survey of Arrenæs for facies, velocities and noise, and test the result."""

import numpy as np
from _common import parser, save

import mpsdsl as mps
from models import arrenaes_field

arguments = parser(__doc__)
arguments.add_argument("--dimensions", type=int, choices=(2, 3), default=2)
options = arguments.parse_args()

survey = arrenaes_field.survey(options.dimensions)
held_out = arrenaes_field.held_out(survey)
times = arrenaes_field.times(survey, ~held_out)
model = arrenaes_field.build(options.dimensions, times)
posterior = mps.sample(model, options.seed, chains=4 if options.quick else None)

predicted = times.predict(posterior, survey.sources[held_out], survey.receivers[held_out])
errors = predicted - survey.times[held_out]
held_out_error = np.sqrt(np.mean(errors**2))
print(posterior)
print(f"The {held_out.sum()} rays that were held out are predicted to {held_out_error:.2f} ns.")
save(mps.plot.posterior(posterior, depth=True, draws=2), options, "arrenaes-field.png")
save(mps.plot.parameters(posterior), options, "arrenaes-unknowns.png")
