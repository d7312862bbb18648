agents: [duality, wmmse, ppo, sac, ppo-general, gwo, pso, aco, cs, fa, pso-pa, guess, rzf, uniform, random]
envs: [SumRate, Proportional, Fair, MaxMin, Large, Overloaded, Urban]
pretrained: true
seeds: 5
log_folder: runs/leaderboard
