"""Ways of modelling, and the choice among them. Start at `default`.

- `default`: what a default fit tries, and what decides.
- `family`, `weighing`: the candidates that a family offers, and the rule that weighs them.
- `member`, `ensemble`: a fitted predictor, and a weighted average of several.
- `transformed`, `changed_outputs`: members around a member, and the runs that the inner one sees.
- `solved`, `trends`, `spelling`: what the kriging members share, their means and the terms' names.
- `options`: the arguments that steer a search.
- `numbers`, `slopes`, `curves`, `forms`, `ends`: the families and members themselves.
"""
