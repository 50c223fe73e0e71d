# Chooses a slot and boots it. images/disk/boot.go writes the records that this
# reads. No update replaces this script, so their places and words are fixed.

${devtype} dev ${devnum}

# The confirmed slot has two copies; the first that is whole counts.
setenv slot
for sector in 2000 4000; do
	if test -z "${slot}" && ${devtype} read ${record} ${sector} 1; then
		env import -c ${record} 200 slot
	fi
done
if test "${slot}" = b; then setenv order b a; else setenv order a b; setenv slot a; fi

# A try is counted before it is made. A torn record is no trial.
setenv trial
setenv tries 0
if ${devtype} read ${record} 6000 1 && env import -c ${record} 200 trial tries needs; then
	if test -n "${trial}" && test "${trial}" != "${slot}" && itest ${tries} -gt 0; then
		setexpr tries ${tries} - 1
		env export -c -s 200 ${record} trial tries needs
		if ${devtype} write ${record} 6000 1; then setenv order ${trial}; fi
	fi
fi

# iminfo verifies the checksums, so booti need not.
setenv verify n
setexpr payload ${packed} + 40

# The second of the order is a last resort, for a confirmed slot that has rotted.
for next in ${order}; do
	if test ${next} = a; then setenv part 2; else setenv part 3; fi
	setenv bootargs ${consoles} quiet panic=1 oops=panic softlockup_panic=1 ipv6.disable=1 keyup.slot=${next}
	setenv from ${devtype} ${devnum}:${part}
	if load ${from} ${packed} kernel && iminfo ${packed} && unzip ${payload} ${kernel} && load ${from} ${packed} system && iminfo ${packed}; then
		echo "Keyup: slot ${next}"
		# A new system may hang before it has opened the watchdog.
		if test "${order}" = "${trial}"; then run arm_watchdog; fi
		booti ${kernel} ${packed} ${fdt_addr}
	fi
done
reset
