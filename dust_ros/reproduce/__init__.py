"""The paper's numerical study, run again."""
