# These learners are not shipped, so each run trains. That takes about an hour and a half on one core.
agents: [guess, ppo-stock, sac-stock]
envs: [SumRate, Proportional, Fair, MaxMin, Large, Overloaded, Urban]
seeds: 1
log_folder: runs/leaderboard-stock
