# A stand-in for your solver: y = amplitude * exp(-rate * t).
{ deck[$1] = $2 }
END {
    print "t y"
    for (t = 0; t <= 4; t += 0.125) printf "%g %.15g\n", t, deck["amplitude"] * exp(-deck["rate"] * t)
}
