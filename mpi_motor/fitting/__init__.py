"""Fits a motor to measurements.

problem → model (what it predicts for each row) → objective (how far that is off) → search → report
              ↓
          emulator (smooth speeds, from few simulations)
"""
