-- Steps a 6 dB amplifier by one notch when the mean magnitude of the samples leaves its band.
library ieee;
use ieee.std_logic_1164.all;
use ieee.numeric_std.all;

entity gain_control is
    generic (PAIRS : positive);  -- I/Q pairs in a window
    port (
        clk, rst           : in  std_logic;
        window_ends, valid : in  std_logic;
        i, q               : in  signed(15 downto 0);
        gain               : out unsigned(3 downto 0));
end entity;

architecture rtl of gain_control is
    constant WINDOWS : positive := 8;
    -- A Gaussian signal 15 dB under full scale has a mean magnitude of 4650. This is +-4.5 dB.
    constant TOO_LOUD  : natural := 7800 * 2 * PAIRS * (WINDOWS - 1);
    constant TOO_QUIET : natural := 2770 * 2 * PAIRS * (WINDOWS - 1);
    signal window : natural range 0 to WINDOWS - 1;
    signal total  : natural;
begin
    process (clk, rst)
    begin
        if rst then
            gain   <= to_unsigned(8, 4);  -- 0 dB
            window <= 0;
            total  <= 0;
        elsif rising_edge(clk) then
            -- The samples that arrive in the first window were taken at the gain before.
            if valid = '1' and window /= 0 then
                total <= total + abs to_integer(i) + abs to_integer(q);
            end if;
            if window_ends then
                window <= (window + 1) mod WINDOWS;
                if window = WINDOWS - 1 then
                    total <= 0;
                    if total > TOO_LOUD and gain /= 0 then
                        gain <= gain - 1;
                    elsif total < TOO_QUIET and gain /= 15 then
                        gain <= gain + 1;
                    end if;
                end if;
            end if;
        end if;
    end process;
end architecture;
