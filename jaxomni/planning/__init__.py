"""From a sales history to a demand model, a plan and a backtest."""
