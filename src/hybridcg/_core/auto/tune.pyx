import os
def set_all(text):
    for k in range(200):
        TUNE[k] = float("nan")
    for item in text.split(","):
        if item:
            a, b = item.split("=")
            TUNE[<int> int(a)] = float(b)
set_all(os.environ.get("TUNE", ""))
