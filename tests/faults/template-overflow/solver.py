from pathlib import Path

line = Path("deck").read_text()
print("y", float(line[:8]) + float(line[8:16].replace(" ", "")))
